package proxycmd

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
)

// settingFlag puts one setting on the command line. Its text is parsed by
// package config, exactly as the file's is.
type settingFlag struct {
	name, path string
	// kind names the value in the help. A "bool" needs none.
	kind string
	// shown is the default in the help.
	shown   string
	usage   string
	choices []string
}

const (
	fileKind   = "FILE"
	folderKind = "FOLDER"
	// listKind is for a flag whose repeats add up.
	listKind = "LIST"
)

func settingFlags() []settingFlag {
	defaults := config.Default()
	return []settingFlag{
		{"origin", "origin", "URL", "", "the site to cache", nil},
		{"preserve-host", "preserve_host", "bool", "", "send the origin the client's Host instead of its own name", nil},
		{"listen", "listen", "ADDRESS", defaults.Listen, "where clients connect, or unix:PATH; port 0 takes a free one", nil},
		{"domain", "domains", listKind, "", "serve this name on ports 80 and 443, with a certificate from Let's Encrypt, whose terms you accept; may be repeated", nil},
		{"capacity", "capacity", "SIZE", "256MiB", "memory for cached responses", nil},
		{"disk", "disk.path", folderKind, "", "keep a larger cache in this folder too, across restarts and crashes", nil},
		{"disk-capacity", "disk.capacity", "SIZE", "", "the most that its files may take", nil},
		{"compress", "compress", "bool", "", "store text compressed, and serve it in gzip, Brotli or zstd", nil},
		{"default-ttl", "default_ttl", "DURATION", "", "lifetime of a response that states none and has no Last-Modified; with one it is guessed, up to max_heuristic_ttl", nil},
		{"snapshot", "snapshot", fileKind, "", "save the cache here on shutdown, and load it at start", nil},
		{"selector", "selector", "NAME", "p90", "how the policy is chosen: p90, linear, adaptive or fixed", []string{"p90", "linear", "adaptive", "fixed"}},
		{"policy", "policy", "NAME", "", "pin one eviction policy, such as lru, s3fifo or gdsf", policy.Names()},
		{"model", "model", fileKind, "", `choose the policy with a model from "replayer train"`, nil},
		{"objective", "objective", "NAME", "omr", "what to save: requests and bytes (balanced), the origin's time (time), requests (omr), bytes (bmr) or a mix (cost:ALPHA)", []string{"balanced", "time", "omr", "bmr", "cost:0.5"}},
		{"window", "window", "N", "10000", "requests between the selector's choices", nil},
		{"threshold", "threshold", "SIZE", "256KiB", "the p90 size from which the p90 selector chooses gdsf", nil},
		{"watch-shadows", "watch_shadows", "bool", "", "measure the other policies without following them", nil},
		{"tls-cert", "tls.cert", fileKind, "", "serve TLS and HTTP/2 with this PEM certificate chain", nil},
		{"tls-key", "tls.key", fileKind, "", "its PEM private key", nil},
		{"admin-listen", "admin.listen", "ADDRESS", defaults.Admin.Listen, "metrics, status, purge and reload; needs a token off loopback", nil},
		{"admin-token-file", "admin.token_file", fileKind, "", "holds the admin listener's bearer token (or set " + config.TokenVariable + ")", nil},
		{"access-log", "log.access", fileKind, defaults.Log.Access, "log each request to a file, stderr or stdout", nil},
		{"log-level", "log.level", "NAME", defaults.Log.Level, "debug, info, warn or error", []string{"debug", "info", "warn", "error"}},
		{"log-format", "log.format", "NAME", defaults.Log.Format, "json, text, or auto for text on a terminal", []string{"auto", "json", "text"}},
	}
}

// flagText is a flag's value as it was typed.
type flagText struct{ text, kind string }

func (f *flagText) Set(text string) error {
	if f.kind == listKind && f.text != "" {
		text = f.text + "," + text
	}
	f.text = text
	return nil
}

func (f *flagText) String() string { return f.text }
func (f *flagText) Type() string   { return f.kind }

func addSettingFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.VarP(&flagText{kind: fileKind}, "config", "c", "read settings from this YAML file (or set "+config.FileVariable+")")
	for _, f := range settingFlags() {
		if f.kind == "bool" {
			flags.Bool(f.name, false, f.usage)
			continue
		}
		flags.Var(&flagText{f.shown, f.kind}, f.name, f.usage)
		if f.kind != fileKind && f.kind != folderKind {
			// It fails only for a flag that does not exist.
			_ = cmd.RegisterFlagCompletionFunc(f.name, cobra.FixedCompletions(f.choices, cobra.ShellCompDirectiveNoFileComp))
		}
	}
}

// settingSources gathers what the user gave a command that has addSettingFlags.
func settingSources(cmd *cobra.Command) config.Sources {
	sources := config.Sources{File: cmd.Flag("config").Value.String(), Environment: os.Environ()}
	for _, f := range settingFlags() {
		if flag := cmd.Flag(f.name); flag.Changed {
			sources.Flags = append(sources.Flags, config.Flag{Name: "--" + f.name, Path: f.path, Value: flag.Value.String()})
		}
	}
	return sources
}

// markUsage gives a flag's bad value the exit code of wrong usage.
func markUsage(err error) error {
	if bad := new(config.Error); errors.As(err, &bad) && bad.Usage() {
		return cli.Usage(err)
	}
	return err
}
