// Command origin is a web server for testing caches.
package main

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

func main() { os.Exit(cli.Main(newCommand())) }

func newCommand() *cobra.Command {
	var listen string
	var config origin.Config
	cmd := &cobra.Command{
		Use:   "origin",
		Short: "Serve made-up objects, and count what a cache asks for",
		Long: `Serve made-up objects, and count what a cache asks for.

  GET /obj/ID?size=BYTES   a body that depends only on ID and BYTES
  GET /stats               {"requests": N, "bytes": N}, counting /obj only`,
		Version: cli.Version(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkFlags(listen, config); err != nil {
				return err
			}
			listener, err := net.Listen("tcp", listen)
			if err != nil {
				return err
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "origin listening on http://%s\n", listener.Addr())
			return origin.New(config).Serve(cmd.Context(), listener)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&listen, "listen", "127.0.0.1:9000", "the `ADDRESS` to listen on; port 0 takes a free one")
	flags.DurationVar(&config.Delay, "delay", 0, "wait this long before each object")
	flags.DurationVar(&config.Jitter, "jitter", 0, "wait up to this much longer, at random")
	flags.Float64Var(&config.SlowShare, "slow-share", 0, "the `SHARE` of objects, from 0 to 1, that are always slow")
	flags.DurationVar(&config.SlowDelay, "slow-delay", 500*time.Millisecond, "wait this much longer before a slow object")
	flags.DurationVar(&config.TTL, "ttl", origin.DefaultTTL, "how long caches may keep an object, in whole seconds")
	return cmd
}

func checkFlags(listen string, config origin.Config) error {
	_, port, _ := net.SplitHostPort(listen) // a bad address has no port
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return cli.Usagef("--listen: %q is not a host and a port, such as 127.0.0.1:9000", listen)
	}
	const longestWait = 24 * time.Hour
	switch {
	case config.Delay < 0 || config.Delay > longestWait:
		return cli.Usagef("--delay: %v is not from 0 to 24h", config.Delay)
	case config.Jitter < 0 || config.Jitter > longestWait:
		return cli.Usagef("--jitter: %v is not from 0 to 24h", config.Jitter)
	case !(config.SlowShare >= 0 && config.SlowShare <= 1):
		return cli.Usagef("--slow-share: %v is not from 0 to 1", config.SlowShare)
	case config.SlowDelay < 0 || config.SlowDelay > longestWait:
		return cli.Usagef("--slow-delay: %v is not from 0 to 24h", config.SlowDelay)
	case config.TTL < 0 || config.TTL%time.Second != 0:
		return cli.Usagef("--ttl: %v is not zero or more whole seconds", config.TTL)
	}
	return nil
}
