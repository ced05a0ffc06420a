package replayercmd

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"
	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/plan"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// planPage is the page's name where --out names a folder.
const planPage = "plan.html"

type planFlags struct {
	input   traceFlags
	options plan.Options
	out     string
}

func newPlan() *cobra.Command {
	f := planFlags{options: plan.Options{MaxMemory: 1 << 30, MaxDisk: 1 << 40}}
	cmd := &cobra.Command{
		Use:   "plan LOG...",
		Short: "Say what a cache would save on your logs, and which settings to run",
		Long: `Say what a cache would save on your logs, and which settings to run.

The files count as one log, in the order of time. The answer says how much of
the traffic can be cached, what each size of memory and disk saves beside
nginx's LRU, where more stops helping, and the command line to run.`,
		Example: `  replayer plan /var/log/nginx/access.log*
  replayer plan access.log --ttl 10m --max-memory 8GiB --out plan.html`,
		Args: needTraces,
		RunE: f.run,
	}
	flags, o := cmd.Flags(), &f.options
	flags.SortFlags = false
	flags.StringVar(&f.out, "out", "", "also write a page with the curves to this HTML `FILE`")
	registerTTL(cmd, &o.TTL)
	flags.Var((*cli.Size)(&o.MaxMemory), "max-memory", "advise no more memory than this, and a disk beyond it")
	flags.Var((*cli.Size)(&o.MaxDisk), "max-disk", "advise no larger a disk than this; 0 means none")
	flags.Int64Var(&o.Sample, "sample", plan.DefaultSample, "on a log over twice as long, estimate from samples of `N` requests; 0 means never")
	f.input.register(cmd, 0)
	return cmd
}

func (f *planFlags) run(cmd *cobra.Command, paths []string) error {
	if err := f.check(); err != nil {
		return err
	}
	if f.out != "" {
		if err := f.preparePage(); err != nil {
			return fmt.Errorf("--out: %w", err)
		}
	}
	t, err := f.input.openJoined(cmd, paths)
	if err != nil {
		return err
	}
	defer t.Close()
	f.options.Progress = cmd.ErrOrStderr()
	made, err := plan.Make(cmd.Context(), t, f.options)
	if err != nil {
		return err
	}
	if err := made.WriteScreen(cmd.OutOrStdout()); err != nil || f.out == "" {
		return err
	}
	page, err := made.Page()
	if err != nil {
		return err
	}
	if err := renameio.WriteFile(f.out, page, 0o666); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "Wrote", cli.Printable(f.out))
	return nil
}

func (f *planFlags) check() error {
	const leastMemory, leastSample = 1 << 20, 1000
	if f.options.MaxMemory < leastMemory {
		return cli.Usagef("--max-memory: it must be at least %s", cli.Size(leastMemory))
	}
	if f.options.Sample == 0 {
		return nil
	}
	return atLeast("sample", f.options.Sample, leastSample)
}

// preparePage finds before the simulations what would fail after them. It lets the
// page replace only another page: in "--out access.log*" the shell names a log.
func (f *planFlags) preparePage() error {
	info, err := os.Stat(f.out)
	if os.IsPathSeparator(f.out[len(f.out)-1]) || err == nil && info.IsDir() {
		if err := os.MkdirAll(f.out, 0o777); err != nil {
			return err
		}
		f.out = filepath.Join(f.out, planPage)
	}
	return cmp.Or(checkIsPage(f.out), checkWritable(filepath.Dir(f.out)))
}

// checkIsPage accepts a path that is free, an empty file, or HTML.
func checkIsPage(path string) error {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	refusal := fmt.Errorf("%s exists and is not an HTML page; name another file", path)
	if !info.Mode().IsRegular() {
		return refusal
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	const doctype = "<!doctype html"
	start, err := io.ReadAll(io.LimitReader(file, int64(len(doctype))))
	if err == nil && len(start) > 0 && !bytes.EqualFold(start, []byte(doctype)) {
		return refusal
	}
	return err
}
