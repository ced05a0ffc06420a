package cli

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// OwnWarnings annotates a command that reports RepeatedFlags itself, such as
// one whose standard error is a structured log.
const OwnWarnings = "own-warnings"

// RepeatedFlags warns of each flag that takes one value and is on the
// process's command line more than once.
func RepeatedFlags(cmd *cobra.Command) (warnings []string) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.AddFlagSet(cmd.Flags())
	times := map[string]int{}
	// The line has been parsed once, so it has no error. This pass sets nothing.
	_ = flags.ParseAll(os.Args[1:], func(flag *pflag.Flag, _ string) error {
		times[flag.Name]++
		return nil
	})
	flags.VisitAll(func(flag *pflag.Flag) {
		if times[flag.Name] > 1 && !accumulates(flag) {
			warnings = append(warnings, fmt.Sprintf("--%s is given %d times, and only the last counts", flag.Name, times[flag.Name]))
		}
	})
	return warnings
}

func accumulates(flag *pflag.Flag) bool {
	_, isSlice := flag.Value.(pflag.SliceValue)
	return isSlice || strings.EqualFold(flag.Value.Type(), "list")
}

func warnOfRepeatedFlags(cmd *cobra.Command, _ []string) {
	if _, own := cmd.Annotations[OwnWarnings]; own {
		return
	}
	for _, warning := range RepeatedFlags(cmd) {
		cmd.PrintErrln("warning:", warning)
	}
}
