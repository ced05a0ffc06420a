package proxy

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// RequestHeaders changes the fields that an origin is sent. Responses that were
// stored under other changes are not used, but a secret may change its value.
type RequestHeaders struct {
	// Set gives each field this value, in place of the client's.
	Set map[string]string `yaml:"set"`
	// SetFromFile and SetFromEnv are Set for secrets. They name the file or the
	// environment variable that holds each value, which is never logged or shown.
	SetFromFile map[string]string `yaml:"set_from_file"`
	SetFromEnv  map[string]string `yaml:"set_from_env"`
	Remove      []string          `yaml:"remove"`
}

// ResponseHeaders changes the fields that a client is sent, also for what is
// already stored. The cache itself goes by the origin's fields.
type ResponseHeaders struct {
	// Set gives each field this value, in place of the origin's. Vary and
	// Set-Cookie are added to, and an error keeps its own lifetime.
	Set    map[string]string `yaml:"set"`
	Remove []string          `yaml:"remove"`
}

const (
	maxHeaderValue   = 8 << 10
	maxHeaderChanges = 64
)

// nginxVariable matches a value that was meant to be expanded.
var nginxVariable = regexp.MustCompile(`^\$\{?[A-Za-z_]+\}?$`)

// edits checks the two settings that stand at prefix, which is empty or ends in a dot.
func (c *checker) edits(prefix string, request RequestHeaders, response ResponseHeaders) edit.Edits {
	sent := headerChanges{checker: c, path: prefix + "request_headers", whyFixed: whyRequestFieldIsFixed}
	sent.set("set", request.Set, literalValue)
	sent.set("set_from_file", request.SetFromFile, valueFromFile)
	sent.set("set_from_env", request.SetFromEnv, valueFromVariable)
	sent.remove(request.Remove)

	answered := headerChanges{checker: c, path: prefix + "response_headers", whyFixed: whyResponseFieldIsFixed}
	answered.set("set", response.Set, literalValue)
	answered.remove(response.Remove)
	return edit.Edits{Request: sent.list, Response: answered.list}
}

// headerChanges collects the changes of one setting. Its errors never quote a value.
type headerChanges struct {
	*checker
	path string
	// whyFixed returns "" for a change that may be made.
	whyFixed func(edit.Change) string
	list     edit.List
}

func (h *headerChanges) set(setting string, texts map[string]string, read func(text string) (edit.Change, error)) {
	for _, name := range slices.Sorted(maps.Keys(texts)) {
		path := h.path + "." + setting + "." + name
		change, err := read(texts[name])
		change.Name, change.Value = name, strings.Trim(change.Value, " \t")
		switch {
		case err != nil:
			h.fail(path, err)
		case change.Value == "":
			h.failf(path, "the value is empty; to send no such field, list it under remove")
		case len(change.Value) > maxHeaderValue:
			h.failf(path, "the value is longer than %d bytes", maxHeaderValue)
		case !httpguts.ValidHeaderFieldValue(change.Value):
			h.failf(path, "the value holds a line end or another control character; in YAML, fold a long one with >-")
		}
		h.add(path, change)
	}
}

func (h *headerChanges) remove(names []string) {
	for i, name := range names {
		h.add(fmt.Sprintf("%s.remove[%d]", h.path, i), edit.Change{Name: name})
	}
}

func (h *headerChanges) add(path string, change edit.Change) {
	h.fieldName(path, change.Name)
	switch why := h.whyFixed(change); {
	case why != "":
		h.failf(path, "%s cannot be changed: %s", change.Name, why)
	case h.list.Changes(change.Name):
		h.failf(path, "%s is changed twice; set alone replaces a field", change.Name)
	case len(h.list) == maxHeaderChanges:
		h.failf(path, "more than %d fields are changed", maxHeaderChanges)
	default:
		h.list = append(h.list, change)
	}
}

func literalValue(text string) (edit.Change, error) {
	if nginxVariable.MatchString(text) {
		return edit.Change{}, fmt.Errorf("variables such as %s are not expanded; a request's field can use set_from_env", text)
	}
	return edit.Change{Value: text}, nil
}

func valueFromFile(file string) (edit.Change, error) {
	data, err := textfile.ReadFile(file, 2*maxHeaderValue)
	if err != nil {
		return edit.Change{}, err
	}
	absolute, err := filepath.Abs(file)
	return edit.Change{Value: strings.TrimSpace(string(data)), Source: absolute}, err
}

func valueFromVariable(name string) (edit.Change, error) {
	value, isSet := os.LookupEnv(name)
	if !isSet {
		// The name is not quoted, because it may be the secret itself by mistake.
		return edit.Change{}, errors.New("the environment has no such variable; give its bare name, such as ORIGIN_SECRET")
	}
	return edit.Change{Value: strings.TrimSpace(value), Source: "$" + name}, nil
}

func whyAnyFieldIsFixed(name string) string {
	switch {
	case fields.OneOf(name, "Content-Length", "Transfer-Encoding", "Trailer", "Content-Range", "Content-Encoding"):
		return "it says how to read the body"
	case httpcache.IsHopByHop(name):
		return "it belongs to one connection"
	}
	return ""
}

func whyRequestFieldIsFixed(c edit.Change) string {
	switch {
	case fields.Same(c.Name, "Host"):
		return "use preserve_host, or put the name in the origin's url and the machines in its addresses"
	case fields.OneOf(c.Name, "Range", "If-Range", "If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since",
		"Expect", "Max-Forwards", "Cdn-Loop"):
		return "the proxy itself acts on it"
	case fields.Same(c.Name, "Accept-Encoding") && c.Value != "":
		return "clients would get encodings that they do not take; it can only be removed"
	}
	return whyAnyFieldIsFixed(c.Name)
}

func whyResponseFieldIsFixed(c edit.Change) string {
	if fields.Same(c.Name, "Vary") && c.Value == "" {
		return "without it, caches downstream would serve the wrong variant"
	}
	return whyAnyFieldIsFixed(c.Name)
}
