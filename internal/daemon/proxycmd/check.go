package proxycmd

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/daemon"
	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

type checkOptions struct {
	method  string
	headers []string
}

func newCheck() *cobra.Command {
	var options checkOptions
	cmd := &cobra.Command{
		Use:   "check [FILE.yaml] [URL...]",
		Short: "Validate the settings, and say how a URL would be cached",
		Long: `Validate the settings as a start would, without using the network.

For each URL, say which route and rule apply, what the key is, and what the
origin would be asked for. A bare path is a request to the listen address.`,
		Example: `  scion-proxy check --config config.yaml
  scion-proxy check --config config.yaml 'https://example.com/shop?utm_source=x' -H 'Cookie: cart=1'`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error { return markUsage(options.run(cmd, args)) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&options.method, "method", "X", http.MethodGet, "the request's `METHOD`")
	cmd.Flags().StringArrayVarP(&options.headers, "header", "H", nil, "a request header, as `'Name: value'`; may be repeated")
	addSettingFlags(cmd)
	return cmd
}

func (o checkOptions) run(cmd *cobra.Command, args []string) error {
	sources := settingSources(cmd)
	if len(args) > 0 && sources.File == "" && isConfigFile(args[0]) {
		sources.File, args = args[0], args[1:]
	}
	if len(args) == 0 && (cmd.Flag("method").Changed || len(o.headers) > 0) {
		return cli.Usagef("--method and --header need a URL to explain")
	}
	c, err := sources.Read()
	if err != nil {
		return err
	}
	warnings, err := daemon.Check(c)
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		cmd.PrintErrln("warning:", cli.Printable(warning))
	}
	var report strings.Builder
	fmt.Fprintln(&report, cli.Printable(cmp.Or(c.File(), "settings"))+": ok")
	for _, target := range args {
		req, err := o.request(target, c)
		if err != nil {
			return cli.Usage(err)
		}
		explanation, err := proxy.Explain(c.Proxy, req)
		if err != nil {
			return fmt.Errorf("%s: %w", target, c.Locate(err))
		}
		writeExplanation(&report, req.Method+" "+target, explanation)
	}
	_, err = io.WriteString(cmd.OutOrStdout(), report.String())
	return err
}

func isConfigFile(arg string) bool {
	extension := strings.ToLower(filepath.Ext(arg))
	return !strings.Contains(arg, "://") && (extension == ".yaml" || extension == ".yml")
}

// request builds what the server would hand the proxy for a client's request.
func (o checkOptions) request(target string, c config.Config) (*http.Request, error) {
	u, err := url.Parse(target)
	if err == nil && strings.HasPrefix(target, "/") {
		u, err = url.Parse(mainURL(c) + target)
	}
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%q is not a URL such as https://example.com/path, or a path that starts with /", target)
	}
	if !httpguts.ValidHeaderFieldName(o.method) {
		return nil, fmt.Errorf("--method: %q is not a method", o.method)
	}
	sent, err := url.ParseRequestURI(u.RequestURI())
	if err != nil {
		return nil, err
	}
	req := &http.Request{
		Method: strings.ToUpper(o.method), Host: u.Host, URL: sent, RequestURI: u.RequestURI(), Header: http.Header{},
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Body: http.NoBody,
	}
	if u.Scheme == "https" {
		req.TLS = &tls.ConnectionState{}
	}
	return req, admin.AddHeaders(req, o.headers)
}

// mainURL is what a client of the first listener would ask for.
func mainURL(c config.Config) string {
	main := c.Endpoints()[0]
	scheme := "http://"
	if main.Secure() {
		scheme = "https://"
	}
	if strings.HasPrefix(main.Listen, config.UnixPrefix) {
		return scheme + "localhost"
	}
	host, port, _ := net.SplitHostPort(main.Listen)
	if main.Managed {
		host = c.Domains[0]
	}
	return scheme + net.JoinHostPort(cmp.Or(host, "localhost"), port)
}

func writeExplanation(out io.Writer, request string, e proxy.Explanation) {
	key := e.Key
	if e.Bypass {
		key = "none: the request bypasses the cache"
	}
	fmt.Fprintln(out)
	table := tabwriter.NewWriter(out, 0, 0, 1, ' ', 0)
	for _, row := range [][2]string{
		{"request", request}, {"route", e.Route}, {"rule", e.Rule}, {"key", key}, {"origin", e.Origin}, {"fetches", e.OriginURL},
	} {
		fmt.Fprintf(table, "%s:\t%s\n", row[0], cli.Printable(cmp.Or(row[1], "none")))
	}
	table.Flush()
}
