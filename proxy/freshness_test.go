package proxy_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

// lifetime is a response and the seconds for which it must be fresh.
type lifetime struct {
	seconds int
	fields  fields
}

func wantLifetime(s *scenario.S, c lifetime) {
	s.Origin.Reply(200, c.fields...)
	s.Get("/").Miss().Status(200)
	lastsExactly(s, "/", c.seconds)
}

// longAgo earns a heuristic lifetime wherever nothing forbids one.
var longAgo = "Last-Modified: " + date(-10_000)

func TestCacheControlSyntax(t *testing.T) {
	scenario.Each(t, map[string]lifetime{
		"any case":           {60, fields{cc("MaX-AgE=60")}},
		"unknown directives": {60, fields{cc("foo, bar=1,,\tmax-age=60 ,baz")}},
		"several lines":      {30, fields{cc("public"), fresh, cc("s-maxage=30")}},
		"quoted directive":   {60, fields{cc(`ext="max-age=600, s-maxage=600", max-age=60`)}},
		"leading zeros":      {60, fields{cc("max-age=00000000000000000000000060")}},
		"first duplicate":    {60, fields{cc("max-age=60, max-age=600")}},
		"first line":         {60, fields{fresh, cc("max-age=5")}},
		"stricter wins":      {0, fields{cc("max-age=60, no-cache")}},
		"zero":               {0, fields{cc("max-age=0"), longAgo}},
		"negative":           {0, fields{cc("max-age=-60"), longAgo}},
		"signed":             {0, fields{cc("max-age=+60"), longAgo}},
		"fraction":           {0, fields{cc("max-age=60.5"), longAgo}},
		"letters":            {0, fields{cc("max-age=60s"), "Expires: " + date(60)}},
		"single quotes":      {0, fields{cc("max-age='60'"), longAgo}},
		"empty":              {0, fields{cc("max-age="), longAgo}},
		"no value":           {0, fields{cc("max-age"), longAgo}},
		"broken s-maxage":    {0, fields{cc("s-maxage=x, max-age=60")}},
		"2^31-1":             {1<<31 - 1, fields{cc("max-age=2147483647")}},
		"2^31+1":             {1 << 31, fields{cc("max-age=2147483649")}},
		"beyond 64 bits":     {1 << 31, fields{cc("max-age=99999999999999999999999999")}},
	}, wantLifetime)
}

func TestLifetimePrecedence(t *testing.T) {
	scenario.Each(t, map[string]lifetime{
		"shorter s-maxage":             {30, fields{cc("max-age=60, s-maxage=30")}},
		"longer s-maxage":              {90, fields{cc("s-maxage=90, max-age=0")}},
		"max-age over a later Expires": {60, fields{fresh, "Expires: " + date(600), longAgo}},
		"max-age over a past Expires":  {60, fields{fresh, "Expires: " + date(-600)}},
		"max-age over a broken one":    {60, fields{fresh, "Expires: 0"}},
		"s-maxage over a broken one":   {60, fields{cc("s-maxage=60"), "Expires: 0", "Expires: 1"}},
		"Expires over the heuristic":   {60, fields{"Expires: " + date(60), "Date: " + date(0), longAgo}},
		"Expires equal to Date":        {0, fields{"Expires: " + date(0), "Date: " + date(0), longAgo}},
		"the origin's clock is ahead":  {60, fields{"Expires: " + date(1060), "Date: " + date(1000)}},
		"Expires before a fast Date":   {0, fields{"Expires: " + date(500), "Date: " + date(1000)}},
		"the origin's clock is behind": {60, fields{"Expires: " + date(40), "Date: " + date(-20)}},
		"no Date":                      {60, fields{"Expires: " + date(60)}},
		"unreadable Date":              {60, fields{"Expires: " + date(60), "Date: yesterday"}},
		"immutable adds nothing":       {60, fields{cc("max-age=60, immutable")}},
		"nothing at all":               {0, fields{etag}},
		"public alone":                 {0, fields{cc("public")}},
	}, wantLifetime)
}

func TestInitialAge(t *testing.T) {
	scenario.Each(t, map[string]lifetime{
		"Age":                  {35, fields{fresh, "Age: 25"}},
		"old Date":             {60, fields{fresh, "Date: " + date(-25)}},
		"Date older than Age":  {35, fields{fresh, "Age: 25", "Date: " + date(-40)}},
		"Age older than Date":  {35, fields{fresh, "Age: 25", "Date: " + date(-10)}},
		"future Date":          {60, fields{fresh, "Date: " + date(500)}},
		"Age with Expires":     {35, fields{"Expires: " + date(60), "Date: " + date(0), "Age: 25"}},
		"Age with a fast Date": {0, fields{"Expires: " + date(20), "Date: " + date(10), "Age: 15"}},
		"Age equal to it":      {0, fields{fresh, "Age: 60"}},
		"first member":         {50, fields{fresh, "Age: 10, 7200"}},
		"first member, stale":  {0, fields{fresh, "Age: 7200,0"}},
		"first line":           {50, fields{fresh, "Age: 10", "Age: 7200"}},
		"letters":              {60, fields{fresh, "Age: abc"}},
		"negative":             {60, fields{fresh, "Age: -7200"}},
		"signed":               {60, fields{fresh, "Age: +7200"}},
		"fraction":             {60, fields{fresh, "Age: 7200.0"}},
		"parameter":            {60, fields{fresh, "Age: 7200;a=b"}},
		"2^31":                 {0, fields{fresh, "Age: 2147483648"}},
		"beyond 64 bits":       {0, fields{cc("max-age=99999999999"), "Age: 99999999999999999999999"}},
	}, wantLifetime)
}

func TestRoundTripCountsTowardsAge(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) {
			s.Advance(5 * time.Second)
			c.Reply(200, fresh, "Age: 10")
		})
		s.Get("/").Miss()
		s.Get("/").Hit().Has("Age: 15")
		lastsExactly(s, "/", 45)
	})
}

func TestHitsCarryOneAgeAndTheFirstDate(t *testing.T) {
	scenario.Each(t, map[string]fields{"sent": {"Date: " + date(0)}, "stamped on arrival": nil}, func(s *scenario.S, dated fields) {
		s.Advance(900 * time.Millisecond)
		s.Origin.Reply(200, append(fields{fresh, "Age: 3", "Age: 4"}, dated...)...)
		s.Get("/").Miss().Has("Date: " + date(0))
		for i, step := range []time.Duration{999 * time.Millisecond, time.Millisecond, time.Second} {
			s.Advance(step)
			s.Get("/").Hit().Has("Date: "+date(0), "Age: "+strconv.Itoa(3+i))
		}
	})
}

func TestClockSteppingBackGivesNoNegativeAge(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Advance(-time.Hour)
		s.Get("/").Hit().Has("Age: 0")
	})
}

func TestExpiresFormats(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		for expires, valid := range map[string]bool{
			"Tue, 05 Mar 2030 05:06:07 GMT":       true,
			"Tuesday, 05-Mar-30 05:06:07 GMT":     true,
			"Tue Mar  5 05:06:07 2030":            true,
			"Fri Mar 15 05:06:07 2030":            true,
			"TUE, 05 mAR 2030 05:06:07 gmt":       true,
			"tuesday, 05-MAR-30 05:06:07 Gmt":     true,
			"Tue, 19 Jan 2038 03:14:08 GMT":       true,
			"Sun, 21 Nov 2286 04:46:39 GMT":       true,
			"Fri, 31 Dec 9999 23:59:59 GMT":       true,
			"Sunday, 05-Mar-79 05:06:07 GMT":      true,
			"Thursday, 05-Mar-81 05:06:07 GMT":    false,
			"Tue, 05 Mar 30 05:06:07 GMT":         false,
			"Tue, 05 Mar 2030 05:06:07 UTC":       false,
			"Tue, 05 Mar 2030 05:06:07 +0000":     false,
			"Tuesday, 05-Mar-30 05:06:07 EST":     false,
			"Tue, 05  Mar 2030 05:06:07 GMT":      false,
			"Tue 05 Mar 2030 05:06:07 GMT":        false,
			"Tue, 05-Mar-2030 05:06:07 GMT":       false,
			"Tue, 05 Mar 2030 05.06.07 GMT":       false,
			"Tue, 05 Mar 2030 5:06:07 GMT":        false,
			"Tue, 05 Mar 2030 05:06:07.5 GMT":     false,
			"Tue, 32 Mar 2030 05:06:07 GMT":       false,
			"Mon, 01 Jan 0001 00:00:00 GMT":       false,
			"0":                                   false,
			"-1":                                  false,
			"":                                    false,
			date(60) + "\r\nExpires: " + date(60): false,
		} {
			s.Log("Expires:", expires)
			target := fmt.Sprint("/", s.Origin.Count())
			s.Origin.Reply(200, "Expires: "+expires, "Date: "+date(0), longAgo)
			s.Get(target).Miss()
			s.Get(target).HitIf(valid)
		}
	})
}

func TestHeuristicLifetime(t *testing.T) {
	scenario.Each(t, map[string]lifetime{
		"a tenth":                {1000, fields{longAgo, "Date: " + date(0)}},
		"from the origin's Date": {1100, fields{longAgo, "Date: " + date(1000)}},
		"without Date":           {1000, fields{longAgo}},
		"less its age":           {900, fields{longAgo, "Age: 100"}},
		"capped at a day":        {86_400, fields{"Last-Modified: " + date(-100_000_000)}},
		"modified later":         {0, fields{"Last-Modified: " + date(1000)}},
		"unreadable":             {0, fields{"Last-Modified: last year"}},
	}, wantLifetime)
}

func TestHeuristicStatuses(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		for eligible, statuses := range map[bool][]int{
			true:  {200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501},
			false: {201, 202, 302, 303, 307, 400, 401, 403, 500, 502, 503, 504, 599},
		} {
			for _, status := range statuses {
				s.Origin.Reply(status, longAgo)
				s.Get(fmt.Sprint("/", status)).Miss()
				s.Get(fmt.Sprint("/", status)).HitIf(eligible)
				s.Origin.Reply(status, longAgo, cc("public"))
				s.Get(fmt.Sprint("/public/", status)).Miss()
				s.Get(fmt.Sprint("/public/", status)).Hit()
			}
		}
	})
}

func TestDefaultTTL(t *testing.T) {
	scenario.Each(t, map[string]lifetime{
		"nothing stated":  {30, nil},
		"a validator":     {30, fields{etag}},
		"its own":         {60, fields{fresh}},
		"zero of its own": {0, fields{cc("max-age=0")}},
		"broken Expires":  {0, fields{"Expires: 0"}},
		"Last-Modified":   {1000, fields{longAgo}},
		"private":         {0, fields{cc("private")}},
		"no-cache":        {0, fields{cc("no-cache")}},
	}, func(s *scenario.S, c lifetime) {
		s.Config.DefaultTTL = 30 * time.Second
		wantLifetime(s, c)
		s.Origin.Reply(500)
		s.Get("/error").Miss()
		s.Get("/error").Miss()
	})
}

func TestHeuristicCapIsASetting(t *testing.T) {
	scenario.Each(t, map[string]int{"lower": 5, "off": 0}, func(s *scenario.S, seconds int) {
		s.Config.MaxHeuristicTTL = new(time.Duration(seconds) * time.Second)
		wantLifetime(s, lifetime{seconds, fields{longAgo}})
	})
}

func TestCDNCacheControl(t *testing.T) {
	cdn := func(value string) string { return "CDN-Cache-Control: " + value }
	scenario.Each(t, map[string]lifetime{
		"alone":                 {30, fields{cdn("max-age=30")}},
		"stricter":              {30, fields{cdn("max-age=30"), cc("s-maxage=600")}},
		"looser":                {600, fields{cdn("max-age=600"), fresh}},
		"over no-store":         {30, fields{cdn("max-age=30"), cc("no-store, private, no-cache")}},
		"over Expires":          {30, fields{cdn("max-age=30"), "Expires: 0"}},
		"zero":                  {0, fields{cdn("max-age=0"), "Expires: " + date(60)}},
		"without a lifetime":    {0, fields{cdn("must-revalidate"), fresh, "Expires: " + date(60)}},
		"no-store":              {0, fields{cdn("no-store"), fresh}},
		"no-cache":              {0, fields{cdn("no-cache, max-age=30"), fresh}},
		"private":               {0, fields{cdn("private, max-age=30"), fresh}},
		"a false boolean":       {30, fields{cdn("no-store=?0, max-age=30")}},
		"unknown members":       {30, fields{cdn(`foo, bar=(1 2);x, max-age=30;y="z"`)}},
		"several lines":         {30, fields{cdn("foo"), cdn("max-age=30")}},
		"Age counts":            {20, fields{cdn("max-age=30"), "Age: 10"}},
		"huge":                  {1 << 31, fields{cdn("max-age=99999999999")}},
		"empty":                 {60, fields{cdn(""), fresh}},
		"unparsable":            {60, fields{cdn("max-age=30, &&&"), fresh}},
		"space before the sign": {60, fields{cdn("max-age =30"), fresh}},
		"a string":              {0, fields{cdn(`max-age="30"`), cc("no-store")}},
		"a decimal":             {0, fields{cdn("max-age=30.0"), cc("no-store")}},
	}, wantLifetime)
}

func TestCDNCacheControlIsForwardedAndObeyedWhenStale(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		sent := fields{"CDN-Cache-Control: max-age=60,  must-revalidate", cc("max-age=5"), "Expires: " + date(1)}
		s.Origin.Reply(200, sent...)
		s.Get("/").Miss().Has(sent...)
		s.Get("/").Hit().Has(sent...)
		s.Advance(expiry)
		s.Origin.Down()
		s.Get("/").Status(504)
	})
}
