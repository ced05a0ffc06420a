package replayercmd

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"
)

// ttlFlag is a lifetime, whose zero value means that none was given.
type ttlFlag time.Duration

func registerTTL(cmd *cobra.Command, ttl *time.Duration) {
	cmd.Flags().Var((*ttlFlag)(ttl), "ttl", "expire objects by the trace's times: after their logged lifetime, or else after `D`, such as 10m or 24h")
}

// Set implements pflag.Value.
func (f *ttlFlag) Set(text string) error {
	ttl, err := time.ParseDuration(text)
	if err != nil {
		return fmt.Errorf("%q is not a duration; write a number and s, m or h, such as 90s, or 168h for a week", text)
	}
	if ttl < time.Second {
		return fmt.Errorf("%s is under 1s, the unit of a trace's times; leave the flag out for no expiry", text)
	}
	*f = ttlFlag(ttl)
	return nil
}

func (f ttlFlag) String() string {
	if f == 0 {
		return ""
	}
	return time.Duration(f).String()
}

// Type implements pflag.Value. Under the name "duration", package cli would put its
// own words in place of the errors of Set.
func (ttlFlag) Type() string { return "lifetime" }
