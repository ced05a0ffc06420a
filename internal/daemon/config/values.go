package config

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

// mayBeZero lists the numbers whose default is zero. For any other that is not
// a pointer the proxy reads zero as "the default", which nobody who types 0 means.
var mayBeZero = []string{"default_ttl", "min_ttl", "delay"}

// setValue parses text into a setting that holds one value.
func setValue(path string, into reflect.Value, text string) error {
	if path == "slice_size" && strings.EqualFold(strings.TrimSpace(text), "off") {
		into.SetInt(proxy.SlicesOff)
		return nil
	}
	optional := into.Kind() == reflect.Pointer
	if optional {
		into.Set(reflect.New(into.Type().Elem()))
		into = into.Elem()
	}
	if err := parseInto(into, strings.TrimSpace(text)); err != nil {
		return err
	}
	if !into.CanInt() || into.Int() > 0 {
		return nil
	}
	if into.Int() < 0 {
		return fmt.Errorf("%s is negative", quote(text))
	}
	if optional || slices.Contains(mayBeZero, leaf(path)) || leaf(parent(path)) == "status_ttl" {
		return nil
	}
	return errors.New("must be more than zero; leave it out for the default")
}

func parseInto(into reflect.Value, text string) (err error) {
	switch value := into.Addr().Interface().(type) {
	case *string:
		*value, err = text, checkText(text)
	case *bool:
		*value, err = parseBool(text)
	case *int:
		*value, err = parseCount(text)
	case *int64:
		*value, err = cli.ParseSize(text)
	case *time.Duration:
		*value, err = parseDuration(text)
	case *netip.Prefix:
		*value, err = parsePrefix(text)
	default:
		panic("config: no parser for " + into.Type().String())
	}
	return err
}

func checkText(text string) error {
	if strings.IndexAny(text, "“”‘’„«") == 0 {
		return fmt.Errorf("%s is in typographic quotes; use plain ones", quote(text))
	}
	if strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) || r == '\u200b' || r == '\ufeff' }) {
		return fmt.Errorf("%s holds a control or invisible character", quote(text))
	}
	return nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%s is neither true nor false", quote(text))
}

func parseCount(text string) (int, error) {
	n, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 32)
	if errors.Is(err, strconv.ErrRange) {
		return 0, fmt.Errorf("%s is too large", quote(text))
	}
	if err != nil {
		return 0, fmt.Errorf("%s is not a whole number; write digits only, as in 10000", quote(text))
	}
	return int(n), nil
}

func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err == nil {
		return d, nil
	}
	if n, err := strconv.ParseUint(text, 10, 32); err == nil {
		return 0, fmt.Errorf("%s has no unit; write %ds for seconds", quote(text), n)
	}
	if days, err := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); err == nil {
		return 0, fmt.Errorf("%s is not a duration: the largest unit is the hour, so write %dh", quote(text), 24*days)
	}
	return 0, fmt.Errorf("%s is not a duration such as 500ms, 30s, 5m or 1h30m", quote(text))
}

func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		addr = addr.Unmap()
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%s is not an address or a network such as 10.0.0.0/8", quote(text))
	}
	return prefix.Masked(), nil
}

// setText applies a flag or a variable, in which commas separate a list's members.
func setText(path string, into reflect.Value, text string) error {
	if into.Kind() != reflect.Slice {
		return setValue(path, into, text)
	}
	members := strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' })
	into.Set(reflect.MakeSlice(into.Type(), len(members), len(members)))
	for i, member := range members {
		if err := setValue(path, into.Index(i), member); err != nil {
			return err
		}
	}
	return nil
}
