package route

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// scan is choose without an index.
func scan(c Config, s subject) (found choice) {
	for _, route := range c.Routes {
		if v := route.judge(&s); v != yes {
			found.lenient = found.lenient || v == maybe
			continue
		}
		for _, rules := range [][]*Rule{route.Rules, c.Rules} {
			for _, rule := range rules {
				v := rule.Match.judge(&s)
				if v == yes {
					return choice{route, rule, found.lenient}
				}
				found.lenient = found.lenient || v == maybe
			}
		}
	}
	return choice{}
}

// joined draws texts from so few pieces that they often match one another.
func joined(least, most int, pieces ...string) *rapid.Generator[string] {
	return rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), least, most), func(drawn []string) string { return strings.Join(drawn, "") })
}

func TestIndexAgreesWithAScan(t *testing.T) {
	headerName, value := rapid.SampledFrom([]string{"A", "B"}), joined(0, 2, "1", "2", "*", "*")
	pairs := func(name *rapid.Generator[string]) *rapid.Generator[[]Pair] {
		return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Pair { return Pair{name.Draw(t, "name"), value.Draw(t, "value")} }), 0, 2)
	}
	rules := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) *Rule {
		m := Match{
			Paths:   rapid.SliceOfN(joined(1, 4, "/", "/a", "A", "b", "É", "*"), 0, 2).Draw(t, "paths"),
			Cookies: pairs(joined(1, 3, "a", "B", "_", "*")).Draw(t, "cookies"),
		}
		if len(m.Paths)+len(m.Cookies) == 0 || rapid.IntRange(0, 3).Draw(t, "has headers") == 3 {
			m.Headers = append(pairs(headerName).Draw(t, "headers"), Pair{"A", "11"})
		}
		return &Rule{Match: m}
	}), 0, 30)
	routes := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) *Route {
		return &Route{
			Host: joined(0, 3, "a", "b", ".", "*").Draw(t, "host"), PathPrefix: joined(0, 2, "/a", "/A", "/b", "/é").Draw(t, "prefix"),
			Rules: rules.Draw(t, "own rules"),
		}
	}), 0, 12)
	subjects := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) subject {
		header := http.Header{
			"Cookie": {joined(0, 8, "a", "b", "B", ".", "_", "%61", "=1", `="2"`, "; ", ",", " ").Draw(t, "cookie")},
			"A":      rapid.SliceOfN(rapid.SampledFrom([]string{"", "1", "12", Respelled("a", "2")}), 0, 2).Draw(t, "header"),
		}
		s := subject{hostname: joined(0, 3, "a", "b", ".").Draw(t, "hostname"), header: header}
		return s.withPath("/" + joined(0, 4, "a", "A", "b", "/", "é", "É").Draw(t, "path"))
	}), 20, 20)

	rapid.Check(t, func(t *rapid.T) {
		c := Config{Origins: []string{""}, Routes: append(routes.Draw(t, "routes"), &Route{}), Rules: append(rules.Draw(t, "rules"), &Rule{})}
		table := NewTable(c)
		for _, s := range subjects.Draw(t, "requests") {
			if got, want := table.choose(&s), scan(c, s); got != want {
				t.Fatalf("%+v: got %+v, want %+v", s, got, want)
			}
		}
	})
}

// manySites returns a table of host routes and cookie rules, and a request with
// ten cookies for the last route and no rule.
func manySites(routes, rules int) (*Table, *Request) {
	c := Config{Origins: []string{"origin"}}
	for i := range routes {
		c.Routes = append(c.Routes, &Route{Host: fmt.Sprintf("site%d.example.com", i)})
	}
	for i := range rules {
		pattern := []string{"session%d", "login%d_*", "*_user%d", "*cart%d*"}[i%4]
		c.Rules = append(c.Rules, &Rule{Match: Match{Cookies: []Pair{{fmt.Sprintf(pattern, i), "*"}}}, Bypass: true})
	}
	c.Routes, c.Rules = append(c.Routes, &Route{}), append(c.Rules, &Rule{Match: Match{Paths: []string{"/account/*"}}, Bypass: true}, &Rule{})
	var cookies []string
	for i := range 10 {
		cookies = append(cookies, fmt.Sprintf("setting_%d=GA1.2.1234567890.1234567890", i))
	}
	header := http.Header{"Cookie": {strings.Join(cookies, "; ")}}
	return NewTable(c), &Request{Host: fmt.Sprintf("site%d.example.com", routes-1), Target: "/Assets/app.v2/", Header: header}
}

func TestIndexLeavesFewToJudgeAndAllocatesNothing(t *testing.T) {
	table, r := manySites(1000, 100)
	s, judged := subject{hostname: r.Host, header: r.Header}.withPath(r.Target), 0
	for _, x := range []index{table.routes, table.shared} {
		x.first(&s, func(int) verdict {
			judged++
			return no
		})
	}
	if judged != 3 {
		t.Errorf("%d routes and rules were judged, want the host's route and the two that take everything", judged)
	}
	key := make([]byte, 0, 256)
	allocations := testing.AllocsPerRun(10, func() {
		d := table.Decide(r)
		d.AppendKey(key, r)
	})
	if allocations > 0 {
		t.Errorf("%.0f allocations", allocations)
	}
}

func BenchmarkDecide(b *testing.B) {
	for _, size := range [][2]int{{0, 0}, {1000, 100}, {10000, 10000}} {
		table, r := manySites(size[0], size[1])
		r.Target = "/assets/app.js"
		b.Run(fmt.Sprintf("%d routes, %d rules", size[0], size[1]), func(b *testing.B) {
			for b.Loop() {
				table.Decide(r)
			}
		})
	}
}
