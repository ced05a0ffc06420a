// Package cli holds what the three programs share on the command line: exit
// codes, usage errors, flag types, the version, progress and safe cells.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

// Exit codes.
const (
	ExitDone   = 0
	ExitFailed = 1
	ExitUsage  = 2
)

// usageError marks the caller's mistake, as opposed to a failure of the job.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// Usage marks err as wrong usage, which exits with ExitUsage. Nil stays nil.
func Usage(err error) error {
	if err == nil {
		return nil
	}
	return usageError{err}
}

// Usagef is Usage of fmt.Errorf.
func Usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// Main runs a program and returns its exit code. The first SIGINT or SIGTERM
// cancels the command's context, and a second one kills the process.
func Main(root *cobra.Command) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	// Afterwards, so that a failure is still one line.
	root.PersistentPostRun = warnOfRepeatedFlags
	return Execute(ctx, root)
}

// Execute runs root, prints an error as one line on its standard error, and
// returns the exit code. Whatever fails before a command's RunE is wrong usage.
// A command that declares no Args takes none.
func Execute(ctx context.Context, root *cobra.Command) int {
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(explainFlag)
	started := false
	prepare(root, &started)

	err := root.ExecuteContext(ctx)
	switch {
	case err == nil:
		return ExitDone
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		err = errors.New("interrupted")
	}
	fmt.Fprintf(root.ErrOrStderr(), "%s: %s\n", root.Name(), Printable(strings.TrimSpace(err.Error())))
	if !started || errors.As(err, &usageError{}) {
		return ExitUsage
	}
	return ExitFailed
}

func prepare(cmd *cobra.Command, started *bool) {
	if cmd.Args == nil {
		cmd.Args = NoArgs
	}
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		prepare(sub, started)
	}
}

// NoArgs refuses arguments, naming the nearest subcommand if there are any.
func NoArgs(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			names = append(names, sub.Name())
		}
	}
	if len(names) == 0 {
		return Usagef("unexpected argument %q; see %s --help", args[0], cmd.CommandPath())
	}
	return Usagef("unknown command %q; did you mean %q?", args[0], suggest.Nearest(args[0], names))
}

func explainFlag(cmd *cobra.Command, err error) error {
	var invalid *pflag.InvalidValueError
	if errors.As(err, &invalid) {
		cause := invalid.Unwrap()
		if want, ok := builtinFlagTypes[invalid.GetFlag().Value.Type()]; ok {
			cause = fmt.Errorf("%q is not %s", invalid.GetValue(), want)
		}
		return Usagef("--%s: %w", invalid.GetFlag().Name, cause)
	}
	var unknown *pflag.NotExistError
	if !errors.As(err, &unknown) {
		return Usage(err)
	}
	typed := unknown.GetSpecifiedName()
	if group := unknown.GetSpecifiedShortnames(); group != "" {
		typed, _, _ = strings.Cut(group, "=")
	}
	var names []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if !flag.Hidden {
			names = append(names, flag.Name)
		}
	})
	if len(typed) == 1 {
		return Usagef("%w; see %s --help", err, cmd.CommandPath())
	}
	return Usagef("%w; did you mean --%s?", err, suggest.Nearest(typed, names))
}

// builtinFlagTypes words what pflag would report in strconv's terms.
var builtinFlagTypes = map[string]string{
	"int":      "a whole number",
	"int64":    "a whole number",
	"uint":     "a whole number of 0 or more",
	"uint64":   "a whole number of 0 or more",
	"intSlice": "a list of whole numbers",
	"float64":  "a number",
	"bool":     "true or false",
	"duration": "a duration such as 250ms, 30s or 2h",
}
