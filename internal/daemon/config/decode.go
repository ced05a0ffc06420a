package config

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"gopkg.in/yaml.v3"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// Limits on a file. Nesting needs none of its own but for merges, because the
// decoder follows the types of Config and refuses anything deeper.
const (
	maxFileSize   = 4 << 20
	maxNameLength = 255
	maxMergeDepth = 16
	// maxValues counts names and values with aliases expanded. A long one
	// counts once for each valueUnit bytes.
	maxValues = 500_000
	valueUnit = 32
)

// decoder fills a Config from YAML nodes. yaml.v3's own decoding knows no
// sizes, suggests no names and forgets the lines that later checks need.
type decoder struct {
	file   string
	config *Config
	values int
	// codePage is set if the file is not Unicode, so that its accents are a guess.
	codePage bool
}

// entry is one "name: value" of a mapping.
type entry struct{ name, value *yaml.Node }

// decodeFile applies the content of a file to c.
func (c *Config) decodeFile(file string, data []byte) error {
	whole := place{layer: fromFile, name: file}
	c.places[""] = whole
	if len(data) > maxFileSize {
		return &Error{whole, "", fmt.Errorf("larger than the limit of %s", cli.Size(maxFileSize))}
	}
	if !textfile.IsText(data) {
		return &Error{whole, "", errors.New("not a text file")}
	}
	root, err := parseDocument(file, string(textfile.Decode(data)))
	if err != nil || root == nil {
		return err
	}
	// UTF-16 and UTF-32 have zero bytes.
	d := &decoder{file: file, config: c, codePage: !utf8.Valid(data) && !slices.Contains(data, 0)}
	if err := d.checkVersion(root); err != nil {
		return err
	}
	return d.decode("", root, reflect.ValueOf(c).Elem())
}

// checkVersion comes first, so that a newer file is not blamed for its new names.
func (d *decoder) checkVersion(root *yaml.Node) error {
	if root.Kind != yaml.MappingNode {
		return nil
	}
	for pair := range slices.Chunk(root.Content, 2) {
		if pair[0].Value != "version" || isNull(pair[1]) {
			continue
		}
		if version, err := parseCount(pair[1].Value); err != nil || version != Version {
			return d.fail(pair[0], "version", fmt.Errorf("this build reads version %d, not %s", Version, quote(pair[1].Value)))
		}
	}
	return nil
}

func (d *decoder) decode(path string, node *yaml.Node, into reflect.Value) error {
	node, err := d.follow(path, node)
	switch {
	case err != nil || isNull(node):
		return err
	case isGroup(into.Type()):
		return d.decodeGroup(path, node, into)
	case into.Kind() == reflect.Map:
		return d.decodeMap(path, node, into)
	case into.Kind() == reflect.Slice:
		return d.decodeList(path, node, into)
	case node.Kind != yaml.ScalarNode:
		return d.fail(node, path, fmt.Errorf("takes one value, not %s", describe(node)))
	case node.Style == 0 && strings.HasSuffix(node.Value, ";"):
		return d.fail(node, path, fmt.Errorf(`%s ends in ";", which YAML keeps; remove it, or quote the value`, quote(node.Value)))
	}
	return d.fail(node, path, setValue(path, into, node.Value))
}

// follow resolves an alias and charges the node to the limit.
func (d *decoder) follow(path string, node *yaml.Node) (*yaml.Node, error) {
	target := node
	if node.Kind == yaml.AliasNode {
		target = node.Alias
	}
	if d.values += 1 + len(target.Value)/valueUnit; d.values > maxValues {
		return nil, d.fail(node, path, fmt.Errorf("the file holds more than %d values once its aliases are expanded", maxValues))
	}
	if d.codePage && strings.ContainsFunc(target.Value, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return nil, d.fail(node, path, fmt.Errorf("%s may be misread, because the file is in an unknown code page; save it as UTF-8", quote(target.Value)))
	}
	// "!name" is a tag to YAML, which would drop it from the value unnoticed.
	if target.Style&yaml.TaggedStyle != 0 && target.Tag != "!!str" {
		return nil, d.fail(node, path, fmt.Errorf("YAML tags such as %s are not supported; a value that starts with ! needs quotes", quote(target.Tag)))
	}
	return target, nil
}

func (d *decoder) decodeGroup(path string, node *yaml.Node, into reflect.Value) error {
	known := fields(into)
	var names []string
	for _, f := range known {
		names = append(names, f.path)
	}
	if node.Kind != yaml.MappingNode {
		return d.fail(node, path, fmt.Errorf("%w%s", notMapping(node), listNames(names)))
	}
	entries, err := d.entries(path, node, 0)
	if err != nil {
		return err
	}
	for _, e := range entries {
		i := slices.Index(names, e.name.Value)
		if i < 0 {
			return d.fail(e.name, path, unknownSetting(path, e.name.Value, names))
		}
		if err := d.decodeEntry(path, e, known[i].value); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) decodeMap(path string, node *yaml.Node, into reflect.Value) error {
	entries, err := d.entries(path, node, 0)
	if err != nil {
		return err
	}
	into.Set(reflect.MakeMap(into.Type()))
	for _, e := range entries {
		key, value := reflect.New(into.Type().Key()).Elem(), reflect.New(into.Type().Elem()).Elem()
		if err := parseInto(key, e.name.Value); err != nil {
			return d.fail(e.name, path, err)
		}
		if into.MapIndex(key).IsValid() {
			return d.fail(e.name, path, fmt.Errorf("%s is given twice", quote(e.name.Value)))
		}
		if isNull(e.value) && node.Style&yaml.FlowStyle != 0 {
			return d.fail(e.name, path, fmt.Errorf("%s has no value; within { }, quote a value that holds a comma", quote(e.name.Value)))
		}
		if isNull(e.value) {
			return d.fail(e.name, path, fmt.Errorf("%s has no value", quote(e.name.Value)))
		}
		if err := d.decodeEntry(path, e, value); err != nil {
			return err
		}
		into.SetMapIndex(key, value)
	}
	return nil
}

func (d *decoder) decodeEntry(path string, e entry, into reflect.Value) error {
	path = join(path, e.name.Value)
	// To the proxy an empty list is an absent one: these would match, or keep, everything.
	if (leaf(parent(path)) == "match" || leaf(path) == "keep_query") && into.Kind() == reflect.Slice && isEmpty(e.value) {
		return d.fail(e.name, path, errors.New(`is empty, which would mean "any"; list a value or remove the line`))
	}
	if leaf(path) == "match" && into.Kind() == reflect.Struct && isNull(e.value) {
		return d.fail(e.name, path, errors.New("is empty, which would match every request; indent its conditions below it, or remove the line"))
	}
	if !isNull(e.value) {
		d.config.places[path] = d.place(e.name)
	} else if kind := into.Kind(); kind != reflect.Struct && kind != reflect.Map && kind != reflect.Slice {
		d.config.warn(d.fail(e.name, path, errors.New("has no value, so its default applies")))
	}
	return d.decode(path, e.value, into)
}

func (d *decoder) decodeList(path string, node *yaml.Node, into reflect.Value) error {
	members := node.Content
	switch {
	case node.Kind == yaml.SequenceNode:
	case isGroup(into.Type().Elem()) || node.Kind != yaml.ScalarNode:
		return d.fail(node, path, fmt.Errorf(`takes a list, each member starting with "- ", not %s`, describe(node)))
	case strings.ContainsAny(node.Value, ", "):
		return d.fail(node, path, fmt.Errorf("takes a list such as [a, b], not %s", describe(node)))
	default:
		members = []*yaml.Node{node}
	}
	// The list grows with the members that pass, so a refused one costs little.
	into.SetZero()
	for i, member := range members {
		at := fmt.Sprintf("%s[%d]", path, i)
		if isNull(member) {
			return d.fail(member, at, errors.New("is empty; quote a value that starts with # or &"))
		}
		if leaf(path) == "headers" {
			member = headerLine(member)
		}
		d.config.places[at] = d.place(member)
		into.Set(reflect.Append(into, reflect.Zero(into.Type().Elem())))
		if err := d.decode(at, member, into.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

// headerLine undoes YAML's reading of an unquoted "Name: pattern" as a mapping.
func headerLine(node *yaml.Node) *yaml.Node {
	plain := func(n *yaml.Node) bool {
		return n.Kind == yaml.ScalarNode && n.Style&yaml.TaggedStyle == 0 && !isNull(n)
	}
	if node.Kind != yaml.MappingNode || len(node.Content) != 2 || !plain(node.Content[0]) || !plain(node.Content[1]) {
		return node
	}
	line := node.Content[0].Value + ": " + node.Content[1].Value
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: line, Line: node.Line}
}

// entries lists a mapping's own entries, then those it merges with "<<".
func (d *decoder) entries(path string, node *yaml.Node, depth int) ([]entry, error) {
	if node.Kind != yaml.MappingNode {
		return nil, d.fail(node, path, notMapping(node))
	}
	var own, merged []entry
	lines := map[string]int{}
	for pair := range slices.Chunk(node.Content, 2) {
		name, err := d.follow(path, pair[0])
		if err != nil {
			return nil, err
		}
		if name.Kind != yaml.ScalarNode || len(name.Value) > maxNameLength {
			return nil, d.fail(name, path, fmt.Errorf("expected a name of at most %d bytes, not %s", maxNameLength, describe(name)))
		}
		if first, repeated := lines[name.Value]; repeated {
			return nil, d.fail(name, path, fmt.Errorf("%s was already given on line %d", quote(name.Value), first))
		}
		lines[name.Value] = name.Line
		if name.Tag != "!!merge" {
			own = append(own, entry{name, pair[1]})
		} else if merged, err = d.merge(path, pair[1], depth+1); err != nil {
			return nil, err
		}
	}
	for _, e := range merged {
		if _, overridden := lines[e.name.Value]; !overridden {
			lines[e.name.Value] = e.name.Line
			own = append(own, e)
		}
	}
	return own, nil
}

func (d *decoder) merge(path string, node *yaml.Node, depth int) ([]entry, error) {
	if depth > maxMergeDepth {
		return nil, d.fail(node, path, fmt.Errorf("merges (<<) nest more than %d deep, or include themselves", maxMergeDepth))
	}
	sources := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		sources = node.Content
	}
	var all []entry
	for _, source := range sources {
		source, err := d.follow(path, source)
		if err != nil {
			return nil, err
		}
		entries, err := d.entries(path, source, depth)
		if err != nil {
			return nil, err
		}
		all = append(all, entries...)
	}
	return all, nil
}

func (d *decoder) place(node *yaml.Node) place { return place{fromFile, d.file, node.Line} }

// fail places err at a node. A nil err stays nil.
func (d *decoder) fail(node *yaml.Node, path string, err error) error {
	if err == nil {
		return nil
	}
	return &Error{d.place(node), path, err}
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

func isEmpty(node *yaml.Node) bool {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	return isNull(node) || node.Kind == yaml.SequenceNode && len(node.Content) == 0
}

func notMapping(node *yaml.Node) error {
	return fmt.Errorf(`expected "name: value" lines, not %s`, describe(node))
}

func describe(node *yaml.Node) string {
	switch node.Kind {
	case yaml.MappingNode:
		return "a group of settings"
	case yaml.SequenceNode:
		return "a list"
	}
	return quote(node.Value)
}
