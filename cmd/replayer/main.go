// Command replayer replays request traces through a cache, simulates caches on
// them, and trains and evaluates selectors.
package main

import (
	"os"

	"github.com/scion-cache/scion-proxy/internal/lab/replayercmd"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

func main() {
	os.Exit(cli.Main(replayercmd.New()))
}
