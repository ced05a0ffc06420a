// Command scion-proxy is an HTTP cache that chooses its eviction policy from its traffic.
package main

import (
	"os"

	"github.com/scion-cache/scion-proxy/internal/daemon/proxycmd"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

func main() {
	os.Exit(cli.Main(proxycmd.New()))
}
