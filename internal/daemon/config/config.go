// Package config reads the daemon's settings from its file, the environment
// and flags, and says where a bad one came from.
//
// The yaml tags of Config are the one list of settings: variables, error
// messages and suggestions are all derived from them.
package config

import (
	"reflect"
	"time"

	"github.com/scion-cache/scion-proxy/proxy"
)

// Version is the format of the file that this build reads.
const Version = 1

// Config holds every setting of the daemon.
type Config struct {
	Version int    `yaml:"version"`
	Listen  string `yaml:"listen"`
	// Listeners are further places where clients connect.
	Listeners []Listener `yaml:"listeners"`
	// Domains get their certificates from ACME's authority.
	Domains []string     `yaml:"domains"`
	Proxy   proxy.Config `yaml:",inline"`
	// Snapshot is the file that carries the cache across a restart.
	Snapshot string `yaml:"snapshot"`
	// DisableHugePages leaves the size of the process's pages to the kernel.
	DisableHugePages bool `yaml:"disable_huge_pages"`

	Server   proxy.ServerConfig `yaml:"server"`
	TLS      TLS                `yaml:"tls"`
	ACME     ACME               `yaml:"acme"`
	Admin    Admin              `yaml:"admin"`
	Log      Log                `yaml:"log"`
	Shutdown Shutdown           `yaml:"shutdown"`

	// Warnings are about input that is accepted, but may be a mistake.
	Warnings []string `yaml:"-"`
	// Overridden says which of the file's settings lose to a flag or a variable.
	Overridden []string `yaml:"-"`

	places places
}

// TLS names the PEM files of one certificate.
type TLS struct {
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
}

// Enabled reports whether there is a certificate.
func (t TLS) Enabled() bool { return t.Cert != "" }

// Admin holds the settings of the admin listener.
type Admin struct {
	Listen    string `yaml:"listen"`
	TokenFile string `yaml:"token_file"`
	// Hosts are the names beyond loopback's that are answered when there is no token.
	Hosts []string `yaml:"hosts"`
	Pprof bool     `yaml:"pprof"`
	// Token comes from TokenFile or from TokenVariable.
	Token string `yaml:"-"`
}

// Log holds the settings of both logs.
type Log struct {
	Level  string `yaml:"level"`
	Format string `yaml:"format"`
	// Access is one of the Access constants, or a file.
	Access string `yaml:"access"`
}

// The values of Log.Access that are not files.
const (
	AccessOff    = "off"
	AccessStderr = "stderr"
	AccessStdout = "stdout"
)

// The values of Log.Format.
const (
	FormatAuto = "auto"
	FormatJSON = "json"
	FormatText = "text"
)

// Shutdown times what follows SIGTERM.
type Shutdown struct {
	// Delay keeps the listener open while /readyz fails, for load balancers to notice.
	Delay time.Duration `yaml:"delay"`
	// Timeout is how long requests under way may take to finish.
	Timeout time.Duration `yaml:"timeout"`
}

// Default returns the settings that hold when nothing is given. The proxy
// package supplies its own defaults for the fields left zero.
func Default() Config {
	return Config{
		Version:  Version,
		Listen:   "127.0.0.1:8080",
		ACME:     defaultACME(),
		Admin:    Admin{Listen: "127.0.0.1:8081"},
		Log:      Log{Level: "info", Format: FormatAuto, Access: AccessOff},
		Shutdown: Shutdown{Timeout: 25 * time.Second},
	}
}

// File returns the name of the file that c was read from, if any.
func (c Config) File() string { return c.places[""].name }

// Reloaded returns next as a running daemon can apply it: the settings that
// only a start can change keep their values from c, and are named if they differ.
func (c Config) Reloaded(next Config) (applied Config, needsRestart []string) {
	// Writing out a default changes nothing.
	c.Server, next.Server = c.Server.WithDefaults(), next.Server.WithDefaults()
	running := byPath(&c)
	togglesTLS := c.TLS.Enabled() != next.TLS.Enabled()
	movesDisk := c.Proxy.Disk.Path != next.Proxy.Disk.Path
	fixed := func(path string) bool {
		switch section(path) {
		case "listen", "domains", "acme", "snapshot", "server":
			return true
		case "tls":
			return togglesTLS
		case "disk":
			return movesDisk
		}
		return path == "admin.listen" || path == "log.format"
	}
	for _, s := range settings(&next) {
		if fixed(s.path) && !reflect.DeepEqual(running[s.path].Interface(), s.value.Interface()) {
			needsRestart = append(needsRestart, s.path)
			s.value.Set(running[s.path])
		}
	}
	if !sameSockets(c.Listeners, next.Listeners) {
		needsRestart = append(needsRestart, "listeners")
		next.Listeners = c.Listeners
	}
	return next, needsRestart
}
