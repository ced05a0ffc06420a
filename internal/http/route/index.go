package route

import "slices"

// indexFrom is the length from which a list is quicker to index than to scan.
const indexFrom = 5

// part is a part of a request.
type part uint8

const (
	hostPart part = iota
	pathPart
	cookiePart
	headerPart
)

// clue is something that a request may have. A host or a path has only a Value.
type clue struct {
	part part
	Pair
}

// condition is met by a request that has any of its clues.
type condition []clue

// index narrows a list of routes or rules to those that could match a request.
// It files each under one of its conditions; whether it matches is for judge to say.
type index struct {
	// always holds the places that are filed nowhere, in order.
	always []int
	// filed is nil for a short list.
	filed *filed
}

type filed struct {
	hosts, paths patternSet[int]
	cookies      patternSet[cookieClue]
	headers      []headerClues
}

type cookieClue struct {
	place int
	value string
}

type headerClues struct {
	name   string
	values patternSet[int]
}

// newIndex takes the conditions of each member of a list.
func newIndex(members [][]condition) index {
	var x index
	shared := make(map[clue]int)
	if len(members) >= indexFrom {
		x.filed = new(filed)
		for _, c := range slices.Concat(slices.Concat(members...)...) {
			shared[c]++
		}
	}
	// The condition that the fewest others share leaves the fewest to judge.
	sharing := func(c condition) (n int) {
		for _, clue := range c {
			n += shared[clue]
		}
		return n
	}
	headerPlaces := make(map[string]int)
	for place, conditions := range members {
		if x.filed == nil || len(conditions) == 0 {
			x.always = append(x.always, place)
			continue
		}
		for _, c := range slices.MinFunc(conditions, func(a, b condition) int { return sharing(a) - sharing(b) }) {
			x.filed.add(c, place, headerPlaces)
		}
	}
	return x
}

func (f *filed) add(c clue, place int, headerPlaces map[string]int) {
	switch c.part {
	case hostPart:
		f.hosts.add(c.Value, place)
	case pathPart:
		f.paths.add(foldable(c.Value), place)
	case cookiePart:
		f.cookies.add(c.Name, cookieClue{place, c.Value})
	case headerPart:
		if _, known := headerPlaces[c.Name]; !known {
			headerPlaces[c.Name] = len(f.headers)
			f.headers = append(f.headers, headerClues{name: c.Name})
		}
		f.headers[headerPlaces[c.Name]].values.add(c.Value, place)
	}
}

// candidates appends, in order, the places of which the subject may have a clue.
func (f *filed) candidates(places []int, s *subject) []int {
	add := func(place int) {
		if i, found := slices.BinarySearch(places, place); !found {
			places = slices.Insert(places, i, place)
		}
	}
	f.hosts.search(s.hostname, add)
	f.paths.search(s.foldable, add)
	for i := range f.headers {
		for _, line := range s.header.Values(f.headers[i].name) {
			value, _ := cutRespelled(line)
			f.headers[i].values.search(value, add)
		}
	}
	if f.cookies.empty() {
		return places
	}
	for c := range cookies(s.header) {
		c.eachReading(func(name, value string) {
			f.cookies.search(name, func(clue cookieClue) {
				if mayHaveValue(clue.value, value) {
					add(clue.place)
				}
			})
		})
	}
	return places
}

// first returns the first place that is judged yes, or -1. doubtful means that
// an earlier one is judged maybe.
func (x *index) first(s *subject, judge func(place int) verdict) (place int, doubtful bool) {
	var room [16]int
	always, found := x.always, room[:0]
	if x.filed != nil {
		found = x.filed.candidates(found, s)
	}
	for len(always)+len(found) > 0 {
		if len(found) == 0 || len(always) > 0 && always[0] < found[0] {
			place, always = always[0], always[1:]
		} else {
			place, found = found[0], found[1:]
		}
		v := judge(place)
		if v == yes {
			return place, doubtful
		}
		doubtful = doubtful || v == maybe
	}
	return -1, doubtful
}

func indexRoutes(routes []*Route) index {
	members := make([][]condition, len(routes))
	for i, r := range routes {
		if r.Host != "" {
			members[i] = append(members[i], condition{{hostPart, Pair{Value: r.Host}}})
		}
		if r.PathPrefix != "" {
			members[i] = append(members[i], condition{{pathPart, Pair{Value: r.PathPrefix + "*"}}})
		}
	}
	return newIndex(members)
}

func indexRules(rules []*Rule) index {
	members := make([][]condition, len(rules))
	for i, rule := range rules {
		var cookies, headers, paths condition
		for _, pair := range rule.Match.Cookies {
			cookies = append(cookies, clue{cookiePart, pair})
		}
		for _, pair := range rule.Match.Headers {
			headers = append(headers, clue{headerPart, pair})
		}
		for _, pattern := range rule.Match.Paths {
			paths = append(paths, clue{pathPart, Pair{Value: pattern}})
		}
		members[i] = slices.DeleteFunc([]condition{paths, cookies, headers}, func(c condition) bool { return len(c) == 0 })
	}
	return newIndex(members)
}
