package httpcache

import (
	"cmp"
	"iter"
	"net/http"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Variant records the request fields that selected a response (RFC 9111 §4.1),
// a line each: "Name:value", or "Name" for a field that was absent.
type Variant string

// newVariant reports false for a response that can match no request.
func newVariant(response fields.List, request Header) (Variant, bool) {
	names, reusable := appendVaryNames(make([]string, 0, 8), response)
	if !reusable {
		return "", false
	}
	// Origins forget Vary when they compress.
	coding := contentCoding(response.Values("Content-Encoding"))
	if coding != Identity {
		names = append(names, "Accept-Encoding")
	}
	slices.Sort(names)
	variant := make([]byte, 0, 128)
	for _, name := range slices.Compact(names) {
		if name == "Accept-Encoding" && coding&offeredCodings(request.Values(name)) != 0 {
			// All who accept the coding share one variant, whatever else they offer.
			variant = append(append(variant, "Accept-Encoding:"...), encodingOffers[coding][0]...)
		} else {
			variant = appendSelecting(variant, name, request)
		}
		variant = append(variant, '\n')
	}
	return Variant(variant), true
}

// appendVaryNames reports false if Vary holds "*", or something that is no name.
func appendVaryNames(names []string, response fields.List) ([]string, bool) {
	for name := range Members(response.Values("Vary")) {
		if name == "*" || !isToken(name) {
			return nil, false
		}
		names = append(names, http.CanonicalHeaderKey(name))
	}
	return names, true
}

// VaryOf returns the names in a response's Vary, for use with For. It is empty
// if they tell no requests apart.
func VaryOf(response fields.List) Variant {
	names, _ := appendVaryNames(make([]string, 0, 8), response)
	if len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	return Variant(strings.Join(slices.Compact(names), "\n") + "\n")
}

// Covers reports whether the variant records every field that a part of its
// response varies on. The part's coding is compared by IsSameVersion.
func (v Variant) Covers(part fields.List) bool {
	names, reusable := appendVaryNames(nil, part)
	for recorded := range v.lines() {
		names = slices.DeleteFunc(names, func(name string) bool { return name == recorded })
	}
	return reusable && !slices.ContainsFunc(names, func(name string) bool { return name != "Accept-Encoding" })
}

// names returns the variant without its values.
func (v Variant) names() Variant { return v.For(http.Header(nil)) }

// lines yields each field's name and its whole line.
func (v Variant) lines() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for rest := string(v); rest != ""; {
			var line string
			line, rest, _ = strings.Cut(rest, "\n")
			name, _, _ := strings.Cut(line, ":")
			if !yield(name, line) {
				return
			}
		}
	}
}

// For returns the variant that request would have under the same Vary.
func (v Variant) For(request Header) Variant {
	var variant []byte
	for name := range v.lines() {
		variant = append(appendSelecting(variant, name, request), '\n')
	}
	return Variant(variant)
}

// Matches reports whether the response with this variant and head suits request.
func (v Variant) Matches(request Header, head fields.Block) bool {
	var scratch [256]byte
	for name, line := range v.lines() {
		if string(appendSelecting(scratch[:0], name, request)) == line {
			continue
		}
		suits := false
		switch name {
		case "Accept-Language":
			suits = isSoleChoice(head.Get("Content-Language"), request.Values(name))
		case "Accept-Encoding":
			suits = codingSuits(storedCoding(head), codingsOfLine(line), offeredCodings(request.Values(name)))
		}
		if !suits {
			return false
		}
	}
	return true
}

func appendSelecting(dst []byte, name string, request Header) []byte {
	dst = append(dst, name...)
	lines := request.Values(name)
	if len(lines) == 0 {
		return dst
	}
	dst = append(dst, ':')
	if name == "Accept-Language" {
		for _, language := range languages(make([]weighted, 0, 8), lines) {
			dst = append(appendLower(dst, language.name), ';')
			dst = append(dst, byte('0'+language.weight/1000), byte('0'+language.weight/100%10), byte('0'+language.weight/10%10), byte('0'+language.weight%10), ',')
		}
		return dst
	}
	for i, rest := range lines {
		for first := true; first || rest != ""; first = false {
			if i > 0 || !first {
				dst = append(dst, ',')
			}
			var member string
			member, rest = cutMember(rest)
			dst = append(dst, member...)
		}
	}
	return dst
}

func appendLower(dst []byte, s string) []byte {
	for i := range len(s) {
		c := s[i]
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

// weighted is a member of an Accept-* field, with its weight in thousandths.
type weighted struct {
	name   string
	weight int
}

// parseWeighted keeps a member whole, with weight zero, if its parameter is no weight.
func parseWeighted(member string) weighted {
	name, parameter, has := strings.Cut(member, ";")
	if !has {
		return weighted{name, 1000}
	}
	key, value, _ := strings.Cut(trimSpace(parameter), "=")
	whole, fraction, _ := strings.Cut(value, ".")
	thousandths, numeric := parseDigits(fraction, 1000)
	if key != "q" && key != "Q" || whole != "0" && whole != "1" || len(fraction) > 3 || fraction != "" && !numeric {
		return weighted{member, 0}
	}
	for range 3 - len(fraction) {
		thousandths *= 10
	}
	return weighted{trimSpace(name), min(int(whole[0]-'0')*1000+int(thousandths), 1000)}
}

// languages appends the members of Accept-Language, best first and ties by name.
func languages(dst []weighted, lines []string) []weighted {
	for member := range Members(lines) {
		dst = append(dst, parseWeighted(member))
	}
	slices.SortFunc(dst, func(a, b weighted) int {
		if a.weight != b.weight {
			return cmp.Compare(b.weight, a.weight)
		}
		return strings.Compare(strings.ToLower(a.name), strings.ToLower(b.name))
	})
	return dst
}

func isSoleChoice(language string, accepted []string) bool {
	if language == "" {
		return false
	}
	ranked := languages(make([]weighted, 0, 8), accepted)
	return len(ranked) > 0 && ranked[0].weight > 0 && strings.EqualFold(ranked[0].name, language) &&
		(len(ranked) == 1 || ranked[1].weight < ranked[0].weight)
}
