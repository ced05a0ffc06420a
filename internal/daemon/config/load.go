package config

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
	"github.com/scion-cache/scion-proxy/proxy"
)

const (
	variablePrefix = "SCION_"
	// FileVariable names the file when no flag does.
	FileVariable = "SCION_CONFIG"
	// TokenVariable holds the admin token itself. No flag or setting does,
	// since command lines and configuration files get shown to others.
	TokenVariable = "SCION_ADMIN_TOKEN"
)

// Sources are where settings come from. Flags beat Environment, which beats File.
type Sources struct {
	// File may be empty.
	File string
	// Environment is as os.Environ returns it.
	Environment []string
	Flags       []Flag
	// Warnings are about the command line, and join the Config's.
	Warnings []string
}

// Flag is one setting given on the command line.
type Flag struct {
	// Name is as typed, such as "--admin-listen"; Path is as in the file, "admin.listen".
	Name, Path, Value string
}

// Load reads the sources and checks the daemon's own settings. The proxy's are
// left to the proxy package, whose errors Config.Locate can place.
func (s Sources) Load() (Config, error) {
	c, err := s.Read()
	if err != nil {
		return Config{}, err
	}
	return c, c.Validate()
}

// Read is Load without the checks that span settings.
func (s Sources) Read() (Config, error) {
	c := Default()
	c.places, c.Warnings = places{}, slices.Clone(s.Warnings)
	env := variables(s.Environment)
	if s.File == "" {
		s.File = env[FileVariable]
	}
	if s.File != "" {
		data, err := readFile(expandHome(s.File))
		if err != nil {
			return Config{}, err
		}
		if err := c.decodeFile(s.File, data); err != nil {
			return Config{}, err
		}
	}
	fileValues := c.fileValues()
	if err := c.override(env, s.Flags); err != nil {
		return Config{}, err
	}
	c.settleSelector()
	c.noteOverridden(fileValues)
	c.settleLog()
	if err := c.settleSnapshot(); err != nil {
		return Config{}, err
	}
	if err := c.settleDisk(); err != nil {
		return Config{}, err
	}
	if err := c.settleACME(s.Environment); err != nil {
		return Config{}, err
	}
	c.settleListeners()
	c.resolvePaths(filepath.Dir(expandHome(s.File)))
	c.doubt()
	return c, c.readToken(env[TokenVariable])
}

// readFile keeps the bytes as they are, for decodeFile to tell their encoding.
func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxFileSize+1))
}

// variables returns the SCION_* variables. An empty one counts as unset,
// which is what Compose and systemd files produce for a missing value.
func variables(environment []string) map[string]string {
	env := map[string]string{}
	for _, pair := range environment {
		if name, value, _ := strings.Cut(pair, "="); strings.HasPrefix(name, variablePrefix) && value != "" {
			env[name] = value
		}
	}
	return env
}

func (c *Config) override(env map[string]string, flags []Flag) error {
	known := []string{FileVariable, TokenVariable}
	for _, s := range settings(c) {
		// Images often carry a SCION_VERSION of their own.
		if s.path == "version" {
			continue
		}
		name := variable(s.path)
		known = append(known, name)
		at, text := place{layer: fromEnvironment, name: name}, env[name]
		if i := slices.IndexFunc(flags, func(f Flag) bool { return f.Path == s.path }); i >= 0 {
			at, text = place{layer: fromFlag, name: flags[i].Name}, flags[i].Value
		} else if text == "" {
			continue
		}
		c.places[s.path] = at
		if err := setText(s.path, s.value, text); err != nil {
			return &Error{at, s.path, err}
		}
	}
	// An unknown variable is no error: Kubernetes sets SCION_PORT and the like
	// for a service of that name.
	for _, name := range slices.Sorted(maps.Keys(env)) {
		if nearest := suggest.Nearest(name, known); nearest != name && resembles(name, nearest) {
			c.Warnings = append(c.Warnings, fmt.Sprintf("ignoring the unknown variable %s; did you mean %s?", name, nearest))
		}
	}
	return nil
}

// settleSelector treats selector, policy and model as one choice, so that
// "--policy lru" beats a file's "selector: p90" instead of clashing with it.
func (c *Config) settleSelector() {
	selector, policy, model := c.places["selector"].layer, c.places["policy"].layer, c.places["model"].layer
	top, p := max(selector, policy, model), &c.Proxy
	pins, learns := policy == top && p.Policy != "", model == top && p.Model != ""
	is := func(name string) bool { return strings.EqualFold(p.Selector, name) }
	if selector < top && (pins || learns && !is("adaptive")) {
		p.Selector = ""
	}
	if policy < top && !is("fixed") && (p.Selector != "" || learns) {
		p.Policy = ""
	}
	if model < top && (pins || is("fixed") || is("p90")) {
		p.Model = ""
	}
}

// settleLog takes the words for yes and no as such, not as names of files.
func (c *Config) settleLog() {
	log := &c.Log
	log.Level, log.Format = strings.ToLower(log.Level), strings.ToLower(log.Format)
	word := strings.ToLower(log.Access)
	switch on, err := parseBool(word); {
	case on || word == AccessStderr:
		log.Access = AccessStderr
	case err == nil || word == "" || word == "none":
		log.Access = AccessOff
	case word == AccessStdout || word == "-":
		log.Access = AccessStdout
	}
}

// settleSnapshot makes no file of the words for yes and no.
func (c *Config) settleSnapshot() error {
	switch on, err := parseBool(c.Snapshot); {
	case on:
		return c.At("snapshot", fmt.Errorf("takes a file, such as cache.snapshot, not %s", quote(c.Snapshot)))
	case err == nil:
		c.Snapshot = ""
	}
	return nil
}

// settleDisk makes no folder of the words for yes and no.
func (c *Config) settleDisk() error {
	switch on, err := parseBool(c.Proxy.Disk.Path); {
	case on:
		return c.At("disk.path", fmt.Errorf("takes a folder, such as /var/cache/scion-proxy, not %s", quote(c.Proxy.Disk.Path)))
	case err == nil:
		c.Proxy.Disk = proxy.Disk{}
	}
	return nil
}

// resolvePaths makes the file's relative paths relative to its folder, so
// that it means the same from any working directory.
func (c *Config) resolvePaths(dir string) {
	resolve := func(path, file string) string {
		if strings.HasPrefix(file, "$") {
			c.warnf(path, "%s is taken as it is written, because variables are not expanded", quote(file))
		}
		file = expandHome(file)
		if file == "" || filepath.IsAbs(file) || c.places[path].layer != fromFile {
			return file
		}
		// Not filepath.Join: cleaning would misread ".." after a symbolic link,
		// and turn "./stdout" into a word.
		return dir + string(filepath.Separator) + file
	}
	values := byPath(c)
	for _, path := range []string{"model", "snapshot", "disk.path", "tls.cert", "tls.key", "acme.ca", "acme.storage", "admin.token_file"} {
		values[path].SetString(resolve(path, values[path].String()))
	}
	if !slices.Contains([]string{AccessOff, AccessStderr, AccessStdout}, c.Log.Access) {
		c.Log.Access = resolve("log.access", c.Log.Access)
	}
	resolveSocket := func(path, address string) string {
		if file, unix := strings.CutPrefix(address, UnixPrefix); unix && !strings.HasPrefix(file, "@") {
			return UnixPrefix + resolve(path, file)
		}
		return address
	}
	c.Listen = resolveSocket("listen", c.Listen)
	for i, l := range c.Listeners {
		c.Listeners[i].Listen = resolveSocket("listeners", l.Listen)
		for j, files := range l.TLS.Certificates {
			l.TLS.Certificates[j] = TLS{resolve("listeners", files.Cert), resolve("listeners", files.Key)}
		}
	}
	resolveSecrets := func(path string, headers proxy.RequestHeaders) {
		for name, file := range headers.SetFromFile {
			headers.SetFromFile[name] = resolve(path, file)
		}
	}
	resolveSecrets("request_headers", c.Proxy.RequestHeaders)
	for _, rule := range c.Proxy.Rules {
		resolveSecrets("rules", rule.RequestHeaders)
	}
	for _, route := range c.Proxy.Routes {
		for _, rule := range route.Rules {
			resolveSecrets("routes", rule.RequestHeaders)
		}
	}
	for name, origin := range c.Proxy.Origins {
		resolveSecrets("origins", origin.RequestHeaders)
		origin.CA = resolve("origins."+name+".ca", origin.CA)
		origin.Cert = resolve("origins."+name+".cert", origin.Cert)
		origin.Key = resolve("origins."+name+".key", origin.Key)
		c.Proxy.Origins[name] = origin
	}
}

// expandHome handles the "~/" that no shell expands in a file or after "--flag=".
func expandHome(file string) string {
	if rest, ok := strings.CutPrefix(file, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	return file
}

func (c *Config) readToken(fromVariable string) (err error) {
	const path = "admin.token_file"
	switch file := c.places[path].layer; {
	case fromVariable != "" && file == fromEnvironment:
		return c.At(path, errors.New(TokenVariable+" is set too; give the token one way"))
	case fromVariable != "" && (file < fromEnvironment || c.Admin.TokenFile == ""):
		c.Admin.Token, err = Token("", fromVariable)
		return err
	}
	if c.Admin.Token, err = Token(c.Admin.TokenFile, ""); err != nil {
		return c.At(path, err)
	}
	return nil
}
