package config

import (
	"net/netip"
	"reflect"
	"strings"
)

// setting is a field of a Config under the name that the file gives it.
type setting struct {
	path  string
	value reflect.Value
}

// fields lists the settings directly within a struct, with their bare names.
func fields(group reflect.Value) []setting {
	var list []setting
	for i := range group.NumField() {
		switch tag := group.Type().Field(i).Tag.Get("yaml"); tag {
		case "", "-":
		case ",inline":
			list = append(list, fields(group.Field(i))...)
		default:
			list = append(list, setting{tag, group.Field(i)})
		}
	}
	return list
}

// settings lists everything in c that has one path: a value or a plain list,
// but not what origins, routes and rules hold.
func settings(c *Config) []setting { return settingsUnder("", reflect.ValueOf(c).Elem()) }

func settingsUnder(path string, group reflect.Value) []setting {
	var list []setting
	for _, f := range fields(group) {
		f.path = join(path, f.path)
		switch t := f.value.Type(); {
		case isGroup(t):
			list = append(list, settingsUnder(f.path, f.value)...)
		case t.Kind() != reflect.Map && (t.Kind() != reflect.Slice || !isGroup(t.Elem())):
			list = append(list, f)
		}
	}
	return list
}

func byPath(c *Config) map[string]reflect.Value {
	values := map[string]reflect.Value{}
	for _, s := range settings(c) {
		values[s.path] = s.value
	}
	return values
}

// allPaths lists every name that a file can hold below t, with [] for a
// list's members and NAME for a map's.
func allPaths(path string, t reflect.Type) []string {
	switch {
	case t.Kind() == reflect.Slice:
		return allPaths(path+"[]", t.Elem())
	case t.Kind() == reflect.Map:
		return allPaths(path+".NAME", t.Elem())
	case !isGroup(t):
		return nil
	}
	var paths []string
	for _, f := range fields(reflect.New(t).Elem()) {
		name := join(path, f.path)
		paths = append(append(paths, name), allPaths(name, f.value.Type())...)
	}
	return paths
}

func isGroup(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t != reflect.TypeFor[netip.Prefix]()
}

func join(path, name string) string {
	if path == "" {
		return name
	}
	return path + "." + name
}

// section returns the first name of a path.
func section(path string) string {
	first, _, _ := strings.Cut(path, ".")
	return first
}

// leaf returns the last name of a path.
func leaf(path string) string { return path[strings.LastIndexByte(path, '.')+1:] }

// parent returns what holds path, or "" at the top.
func parent(path string) string { return path[:max(0, strings.LastIndexAny(path, ".["))] }

// variable returns the name of a setting in the environment.
func variable(path string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(path, ".", "_"))
}
