// Package seeded, imported for its effect, makes a package's property tests
// repeat from run to run. RAPID_SEED or -rapid.seed tries other cases.
package seeded

import (
	"flag"
	"os"

	_ "pgregory.net/rapid" // defines the flag
)

func init() {
	if os.Getenv("RAPID_SEED") == "" {
		if err := flag.Set("rapid.seed", "1"); err != nil {
			panic(err)
		}
	}
}
