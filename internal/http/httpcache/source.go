package httpcache

import "time"

// LifetimeSource names the field or the setting that gives a stored response its
// lifetime. It follows Facts.Terms, case by case.
func (d Description) LifetimeSource(o *Overrides) string {
	f := &d.Facts
	lifetimeWithout := func(edit func(*Overrides)) time.Duration {
		other := *o
		edit(&other)
		terms, _ := f.Terms(&other)
		return terms.Lifetime
	}
	terms, _ := f.Terms(o)
	_, byStatus := o.StatusTTL[int(f.Status)]
	_, forced := o.forcedTTL(int(f.Status))
	c, targeted := readControl(d.Head.List())
	field := "Cache-Control"
	if targeted {
		field = "CDN-Cache-Control"
	}
	switch {
	case lifetimeWithout(func(o *Overrides) { o.MaxTTL = nil }) != terms.Lifetime:
		return "the rule's max_ttl"
	case byStatus:
		return "the rule's status_ttl"
	case forced:
		return "the rule's force_ttl"
	case lifetimeWithout(func(o *Overrides) { o.MinTTL = 0 }) != terms.Lifetime:
		return "the rule's min_ttl"
	case f.has(flagNoCache):
		return "no-cache in " + field
	case f.has(flagSMaxAge):
		return "s-maxage in " + field
	case c.maxAge != absent:
		return "max-age in " + field
	case f.has(flagExplicit):
		return "Expires"
	case f.has(flagHeuristic) && f.Lifetime > o.MaxHeuristicTTL:
		return "Last-Modified, cut to max_heuristic_ttl"
	case f.has(flagHeuristic):
		return "a tenth of the time since Last-Modified"
	}
	return "default_ttl"
}
