package plugin

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

var plainRoutes = route.NewTable(route.Config{Origins: []string{"o"}, Routes: []*route.Route{{}}, Rules: []*route.Rule{{}}})

// read takes lines such as "PURGE /a" and "X-Purge-Method: regex".
func read(text string) ([]Purge, error) {
	lines := strings.Split(text, "\n")
	r := Request{Host: "a.test"}
	r.Method, r.Target, _ = strings.Cut(lines[0], " ")
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		r.Fields.Add(name, value)
	}
	return Read(r, plainRoutes)
}

func TestListsAndPrefixesNeedNoPattern(t *testing.T) {
	for request, want := range map[string]string{
		"PURGE /a.b?c":                          "[/a.b?c] [] []",
		"PURGE /.*":                             "[] [] []",
		"PURGE /blog/.*\nX-Purge-Method: regex": "[] [/blog/] []",
		"PURGE /\nX-Cache-Tags-Pattern: a.1|b":  "[] [] [a.1 b]",
		"PURGE /\nX-Magento-Tags-Pattern: ((^|,)a(,|$))|((^|,)b(,|$))":                            "[] [] [a b]",
		"BAN /\nX-Host: .*\nX-Url: .*\nX-Content-Type: .*\nX-Cache-Tags: (^|,)(a\\-1|b\\:c)(,|$)": "[] [] [a-1 b:c]",
		"BAN /\nX-Cache-Tags: (a|b)(,.+)?$":                                                       "[] [] [a b]",
		"BAN /\nX-Url: ^/a\\.html$":                                                               "[/a.html] [] []",
		"BAN /\nX-Url: ^/news":                                                                    "[] [/news] []",
	} {
		purges, err := read(request)
		if err != nil || len(purges) != 1 {
			t.Fatalf("%q: %v, %v", request, purges, err)
		}
		c := purges[0].Selection
		if got := fmt.Sprint(c.Targets, c.Prefixes, c.Tags); got != want || len(c.Patterns) > 0 {
			t.Errorf("%q: got %s and %d patterns, want %s", request, got, len(c.Patterns), want)
		}
	}
}

func TestBadPurgeSaysWhy(t *testing.T) {
	for request, want := range map[string]string{
		"BAN /\nX-Drupal-Tags: a":                     "has none of Cache-Tags",
		"BAN /tags\nCache-Tags:  |":                   "names a tag",
		"PURGEKEYS /":                                 "names a tag",
		"PURGE /\nX-Purge-Method: tags":               "needs X-Cache-Tags-Pattern",
		"PURGE /\nX-Purge-Method: glob":               `"glob"`,
		"PURGE /\nX-Magento-Tags-Pattern: ":           "X-Magento-Tags-Pattern is empty",
		"PURGE /(a\nX-Purge-Method: regex":            "the target: error parsing regexp: missing closing )",
		"BAN /\nX-Url: a\nX-Url: b":                   "X-Url is given twice",
		"BAN /\nX-Url: (?!a)":                         "X-Url: error parsing",
		"BAN /\nX-Url: " + strings.Repeat("a?", 1025): "may have 2048 bytes",
		"BAN /\nX-Host: (a?b?c?){1000}":               "X-Host: a pattern may have 2048 parts",
	} {
		if purges, err := read(request); err == nil || !strings.Contains(err.Error(), want) || purges != nil {
			t.Errorf("%.60q: got %v, want %q", request, err, want)
		}
	}
}

func covered(purges []Purge, target string, head fields.Block) bool {
	for _, p := range purges {
		if p.Selection.Normalized().Covers(target+" a.test http meaning", head) {
			return true
		}
	}
	return false
}

func joined(t *rapid.T, label string, pieces ...string) string {
	return strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 5).Draw(t, label), "")
}

func TestShortcutsAgreeWithTheRegularExpression(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		url := "^/" + joined(t, "url", "a", "b", `\.`, `\$`, `\d`, ".", ".*", "$", "|", `\\`)
		tags := "(^|,)(a" + joined(t, "tags", "a", "b", "|b", `\-`, `\|`, "+", `\d`, ",a") + ")(,|$)"
		target := "/" + joined(t, "target", "a", "b", ".x", "$", "1", `\`)
		list := "a" + joined(t, "list", "a", "b", ",a", ",b", "-", "|", "1")
		purges, err := read("BAN /\nX-Url: " + url + "\nX-Cache-Tags: " + tags)
		if err != nil {
			t.Skip()
		}
		want := regexp.MustCompile(url).MatchString(target) && regexp.MustCompile(tags).MatchString(list)
		if got := covered(purges, target, fields.Block("X-Cache-Tags: "+list+"\r\n")); got != want {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func FuzzRead(f *testing.F) {
	f.Add("PURGE /a.*\nX-Purge-Method: regex")
	f.Add("BAN /\nX-Url: ^/a\\\nX-Cache-Tags: (^|,)(a|b)(,|$)")
	f.Add("PURGEKEYS /\nxkey-purge: a b\nxkey-softpurge: c")
	f.Fuzz(func(t *testing.T, text string) {
		purges, err := read(text)
		if (err == nil) != (len(purges) > 0) {
			t.Fatalf("%d purges, and the error %v", len(purges), err)
		}
		covered(purges, "/a", "X-Cache-Tags: a\r\n")
	})
}
