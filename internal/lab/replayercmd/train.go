package replayercmd

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/renameio/v2"
	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

type trainFlags struct {
	corpusFlags
	recipe    train.Recipe
	out, note string
	minSpeed  float64
}

func newTrain() *cobra.Command {
	var f trainFlags
	cmd := &cobra.Command{
		Use:   "train TRACE... --out FILE",
		Short: "Train a model for the linear selector",
		Long: `Train a model for the linear selector.

Each trace and capacity is labelled with its best expert by simulation, and a
softmax classifier is fitted to their fingerprints. Accuracy and regret are
printed for traces held out of training. The same input gives the same file.`,
		Example: `  replayer train logs/ --capacity 256MiB,1GiB --out model.json
  replayer train traces/ --objective cost:0.5 --experts fast --out fast.json`,
		Args: f.checkArgs,
		RunE: f.run,
	}
	f.register(cmd, train.ByTrace)
	flags := cmd.Flags()
	flags.StringVar(&f.out, "out", "", "write the model to `FILE`")
	flags.Var(&f.recipe.Objective, "objective", "what to minimise: omr, bmr, cost:ALPHA, or tail (omr in the worst 5% of windows)")
	flags.StringSliceVar(&f.recipe.Experts, "experts", []string{"paper"}, "a `LIST` of experts to choose among, or of the presets paper, fast and all")
	flags.Float64Var(&f.minSpeed, "min-speed", 0, "leave out experts measured at under this many `MILLION` requests a second")
	flags.Float64Var(&f.recipe.Threshold, "confidence", train.DefaultThreshold, "fall back when no expert has this `PROBABILITY`")
	flags.StringVar(&f.recipe.Fallback, "fallback", "", "the `EXPERT` to start on and fall back to (default: the best on average)")
	flags.IntVar(&f.recipe.Samples, "samples", train.DefaultSamples, "learn from up to `N` windows of each trace and capacity; 1 is the paper's first window")
	flags.StringVar(&f.note, "note", "", "`TEXT` for the model's provenance, such as credit for the traces")
	return cmd
}

func (f *trainFlags) check() (err error) {
	r := &f.recipe
	switch {
	case f.out == "":
		return errors.New("train needs --out FILE, where it writes the model")
	case f.out == "-":
		return errors.New("--out: name a file for the model; standard output has the validation")
	case !(r.Threshold >= 0 && r.Threshold <= 1):
		return fmt.Errorf("--confidence: %v is not between 0 and 1", r.Threshold)
	case !(f.minSpeed >= 0):
		return fmt.Errorf("--min-speed: %v is not 0 or more", f.minSpeed)
	case r.Samples < 1:
		return fmt.Errorf("--samples: %d is not 1 or more", r.Samples)
	}
	r.Window = f.window
	if r.Experts, err = train.ParseExperts(r.Experts); err != nil {
		return fmt.Errorf("--experts: %w", err)
	}
	if r.Fallback != "" {
		if r.Fallback, err = policy.Canonical(r.Fallback); err != nil {
			return fmt.Errorf("--fallback: %w", err)
		}
	}
	return nil
}

func (f *trainFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.check(); err != nil {
		return cli.Usage(err)
	}
	traces, err := f.openCorpus(cmd, args)
	if err != nil {
		return err
	}
	defer traces.Close()
	// A rename would replace a symbolic link, and leave its target as it was.
	target := f.out
	if resolved, err := filepath.EvalSymlinks(f.out); err == nil {
		target = resolved
	}
	if err := checkModelPath(target, traces); err != nil {
		return fmt.Errorf("--out: %s: %w", f.out, err)
	}
	ctx, lab := cmd.Context(), f.lab(cmd)
	cases, err := lab.Cases(ctx, traces, f.capacities.List())
	if err != nil {
		return err
	}
	model, recipe, err := lab.Train(ctx, cases, f.recipe, f.minSpeed*1e6)
	if err != nil {
		return err
	}
	model.Provenance.Note = f.note
	if err := writeModel(target, model); err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s: objective %s, window %d, fallback %s, experts %s\n\n",
		cli.Printable(f.out), model.Objective, model.Window, model.Fallback, strings.Join(model.Experts, ", "))
	return lab.Validate(ctx, cmd.OutOrStdout(), cases, recipe, train.Unit(f.holdOut))
}

// checkModelPath finds before the simulations what would fail, or destroy a
// trace, after them.
func checkModelPath(path string, traces trace.Set) error {
	if existing, err := os.Lstat(path); err == nil && !existing.Mode().IsRegular() {
		return errors.New("it exists and is not a plain file")
	}
	for _, t := range traces {
		if sameFile(path, t.Path) {
			return errors.New("it is one of the traces")
		}
	}
	return checkWritable(filepath.Dir(path))
}

func writeModel(path string, model *selector.Model) error {
	var file bytes.Buffer
	if _, err := model.WriteTo(&file); err != nil {
		return err
	}
	return renameio.WriteFile(path, file.Bytes(), 0o666)
}
