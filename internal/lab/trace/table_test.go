package trace

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	_ "github.com/scion-cache/scion-proxy/internal/testkit/testenv/seeded"
)

// cleanShape is what every table below must give.
var cleanShape = [][2]int64{{1, 1234}, {2, 512000}, {1, 1234}}

func TestTablesAsPeopleSaveThem(t *testing.T) {
	const clean = "time,url,size\n1,/é,1234\n2,/b,512000\n3,/é,1234\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.NewReplacer(",", "\t", "\n", "\r\n").Replace(clean))
	for name, text := range map[string]string{
		"clean":                     clean,
		"Excel's Unicode text":      utf16,
		"Excel's CSV UTF-8":         "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"code page, in part":        strings.Replace(clean, "é", "\xe9", 1),
		"old Mac":                   strings.ReplaceAll(clean, "\n", "\r"),
		"sep line":                  "sep=;\n" + strings.ReplaceAll(clean, ",", ";"),
		"pipes":                     strings.ReplaceAll(clean, ",", " | "),
		"title":                     "Cache export, by URL and size\n,,\nExported,2024-01-31,5\n\n" + clean,
		"title like a header":       "url size report\n" + clean,
		"title with a quote":        "\"Top files\n" + clean,
		"fenced":                    "```csv\n" + clean + "```\n",
		"joined files":              "\ufefftime,url,size\n1,/é,1234\n\ufefftime,url,size\n2,/b,512000\n3,/é,1234",
		"comments":                  "# made by hand\n#time,url,size\n1,/é,1234\n# it's \"odd\n2,/b,512000\n3,/é,1234\n",
		"padded and quoted":         " \"Time\" ,\tObject ID , SIZE (Bytes) \n1, \"/é\" , 1234 \n2,\"/b\",\"512000\"\n3,/é\u00a0,1234\n",
		"reordered, extra":          ",size,note,key,\n0,1234,\"a, \"\"b\"\"\",x,\n1,512000,\"two\nlines\",y,\n2,1234,5\" disk,x,\n",
		"empty rows":                "time,url,size\n,,\n1,/é,1234\n \n2,/b,512000\n3,/é,1234\n,,\n,,\n",
		"units and totals":          "time,url,size\ns,,bytes\n1,/é,1234\n2,/b,512000\n3,/é,1234\nTotal,,514468\n",
		"total in the id column":    "url,size\n/é,1234\n/b,512000\n/é,1234\nTotal,514468\n",
		"commas group":              "id,size\n\"1,001\",\"1,234\"\n2,\"512,000\"\n1001,1234\n",
		"ids grouped by points":     "id;size\n1.001;1234\n2;512000\n1001;1234\n",
		"ids like decimals":         "id,size\n1.000,1234\n1,512000\n1.000,1234\n",
		"decomposed accents":        strings.Replace(clean, "é", "e\u0301", 1),
		"points group":              "id;size\n1;1.234\n2;512.000\n1;1.234\n",
		"points group, in a TSV":    "id\tsize\n1\t1234\n2\t512.000\n1\t1.234\n",
		"spaces group":              "id;size\n1;1\u00a0234\n2;512\u202f000\n1;1 234\n",
		"Swiss and Indian":          "id,size\n1,1'234\n2,\"5,12,000\"\n1,1’234\n",
		"decimals":                  "id;size\n1;1234,00\n2;512.000,00\n1;1.234,0\n",
		"data frame":                "id,size\n1.0,1234.0\n2.0,5.12e+05\n1,1.234E3\n",
		"three decimals":            "id,size\n1,1234.000\n2,512000.000\n1,1234.000\n",
		"full width":                "ｉｄ,ｓｉｚｅ\n1,１２３４\n2,512000\n1,1234\n",
		"ids kept as text":          "id,size\n=\"007\",1234\n7,512000\n007,1234\n",
		"ids like exponents":        "id,size\n12e45678,1234\n12e45679,512000\n12e45678,1234\n",
		"ids with a hash":           "key,size\n#go,1234\n#rust,512000\n#go,1234\n",
		"ids past 64 bits":          "id,size\n18446744073709551616,1234\n18446744073709551617,512000\n18446744073709551616,1234\n",
		"row numbers named id":      "id,url,size\n1,/a,1234\n2,/b,512000\n3,/a,1234\n",
		"another kind of status":    "key,size,status,method\na,1234,miss,read\nb,512000,miss,write\na,1234,hit,read\n",
		"a log as a table":          "host,method,path,status,bytes\nx,GET,/a,200,1234\nx,POST,/a,200,5\ny,GET,/a,200,512000\nx,GET,/a,404,-\nX,GET,/a,304,\n",
		"statuses in words":         "url,status,size\n/a,200 OK,1234\n/b,200 OK,512000\n/c,404 Not Found,9\n/c,-,0\n/a,304 Not Modified,0\n",
		"a nameless last column":    "url,size,\n/a,1234,0\n/b,512000,1\n/a,1234,2\n",
		"no header, decimal commas": "1,5;7;1234\n2,5;8;512000\n3,5;7;1234\n",
		"request lines":             "request,status,size\nGET /a HTTP/1.1,200,1234\nGET /b HTTP/2,200,512000\nHEAD /a HTTP/1.1,200,0\nGET /a HTTP/1.0,200,1234\n",
		"W3C":                       "#Version: 1.0\n#Fields: date time cs-method cs-uri-stem cs-uri-query sc-status sc-bytes\n2024-01-31\t10:00:00\tGET\t/a\t-\t200\t1234\n2024-01-31 10:00:01 GET /a v=2 200 512000\n#Date: 2024-01-31\n2024-01-31 10:00:02 GET /a - 200 1234\n",
		"webcachesim":               "1 10 1234\n2 11 512000\n3 10 1234\n",
		"aligned, titled":           "My web trace\n  1\t10    1234 \n  2\t11  512000\n  1\t10    1234\n",
		"with a header":             "time id size\n1 a 1234\n2 b 512000\n3 a 1234\n",
		"grouped, with spaces":      "1 10 1,234\n2 11 512,000\n3 10 1,234\n",
		"bars in ids":               "1 a|x 1234\n2 a|y 512000\n3 a|x 1234\n",
		"LRB's extra features":      "1 10 1234 0 7\n2 11 512000 1 7\n3 10 1234 0 7\n",
		"no header, with commas":    "1,/a,1234\n2,/b,512000\n3,/a,1234\n",
		"no header, with a title":   "Requests of Monday\n1;/a;1234\n2;/b;512000\n3;/a;1234\n",
		"JSON in a cell":            "id,size,meta\n1,1234,{}\n2,512000,{}\n1,1234,{}\n",
	} {
		t.Run(name, func(t *testing.T) {
			if _, got := mustLoadText(t, text, Options{}); !slices.Equal(shape(got), cleanShape) {
				t.Errorf("got %v", shape(got))
			}
		})
	}
}

func TestColumnsGivenByFlags(t *testing.T) {
	for name, c := range map[string]struct {
		text    string
		options Options
	}{
		"names":                 {"Zeit;Objekt;Gr\xf6\xdfe\n1;a;1234\n2;b;512000\n3;a;1234\n", Options{IDColumn: "objekt", SizeColumn: "GRÖßE", TimeColumn: "Zeit"}},
		"a name beats a known":  {"url,hash,size\n/1,a,1234\n/2,b,512000\n/3,a,1234\n", Options{IDColumn: "hash"}},
		"positions":             {"1234,x,9,a\n512000,x,9,b\n1234,x,9,a\n", Options{IDColumn: "4", SizeColumn: "1"}},
		"positions, odd header": {"wie viel,was\n1234,a\n512000,b\n1234,a\n", Options{IDColumn: "2", SizeColumn: "1"}},
		"position and name":     {"size,size,key\n1,1234,a\n2,512000,b\n3,1234,a\n", Options{SizeColumn: "2"}},
		"spaced positions":      {"1234 a\n512000 b\n1234 a\n", Options{IDColumn: "2", SizeColumn: "1"}},
		"JSON paths":            {`{"o":{"n":"a"},"kb":1234}` + "\n" + `{"o":{"n":"b"},"kb":512000}` + "\n" + `{"o":{"n":"a"},"kb":1234}`, Options{IDColumn: "o.n", SizeColumn: "kb"}},
	} {
		t.Run(name, func(t *testing.T) {
			if _, got := mustLoadText(t, c.text, c.options); !slices.Equal(shape(got), cleanShape) {
				t.Errorf("got %v", shape(got))
			}
		})
	}
	_, _, err := loadText(t, "when,object,octets\n1,a,5\n", Options{SizeColumn: "octest"})
	wantError(t, err, "line 1", `did you mean --size-column "octets"`)
	_, _, err = loadText(t, "when,object,size\n1,a,5\n", Options{TimeColumn: "whem"})
	wantError(t, err, `did you mean --time-column "when"`)
	_, _, err = loadText(t, "1,2,3\n", Options{IDColumn: "2", SizeColumn: "9"})
	wantError(t, err, "--size-column is 9", "3 columns")
}

func TestDamagedTablesNameTheLineAndTheCause(t *testing.T) {
	const top = "time,id,size\n\n1,5,10\n"
	lateRows := strings.Repeat("1\t5\n", sampleLines)
	for text, want := range map[string][]string{
		top + "2,6,n/a\n":                                {"line 4", `"n/a" is not a whole number`},
		top + "2,6,12.5\n":                               {"line 4", "not a whole number"},
		top + "2,6,12 KB\n":                              {"line 4", "not a whole number"},
		top + "2,6,\n":                                   {"line 4", "size is empty"},
		top + "2,6,-1\n":                                 {"line 4", "negative"},
		top + "2,6,99999999999999999999999\n":            {"line 4", "limit of 1 PiB"},
		top + "2,,7\n":                                   {"line 4", "id is empty"},
		top + "2,#N/A,7\n":                               {"line 4", "id is missing"},
		top + "2,NaN,7\n":                                {"line 4", "id is missing"},
		top + "2,1.23457E+17,7\n":                        {"line 4", "lost digits"},
		top + "2,6":                                      {"line 4", "2 of the 3 columns"},
		top + "2,6,1,234\n":                              {"line 4", "4 columns", "quotes"},
		top + "2,\"6,7\n3,7,8\n":                         {"line 4", "quote"},
		top + "2,\"6,7\n3,7\",8\n":                       {"line 4", "quote"},
		"id,size\n#REF!,7\n":                             {"line 2", "id is missing"},
		"id,size\n5,abc\n":                               {"line 2", `"abc"`},
		"time,id,size\n":                                 {"no requests"},
		"time,id,size\ns,,KB\n1,5,10\n":                  {"line 2"},
		"time,id,size (KB)\n1,5,10\n":                    {"line 1", "sizes in bytes", "--size-column"},
		"time,url\nnoon,/a\n":                            {"line 1", "--size-column"},
		top + strings.Repeat("1,", maxColumns+5):         {"line 4", "limit of 16384 columns"},
		"time,id\n1,5\n":                                 {"line 1", "--size-column"},
		"wann,was,wieviel\n1,5,10\n":                     {"line 1", `"was"`, "--id-column"},
		"id,size,size\n1,2,3\n":                          {"line 1", "two columns"},
		"1.5 20 192.0.2.1 TCP_HIT/200 512 GET /a\n":      {"line 1", "no header", "--size-column"},
		"id,size,\n1,5,\n2,1,234,\n":                     {"line 3", "quotes"},
		"1,2,3,4,5\n1,2,3,4,5\n":                         {"line 1", "no header", "--id-column"},
		"9,10,1\n5,10,2\n3,10,3\n":                       {"line 1", "no header"},
		"1 10 abc\n2 11 20\n3 10 20\n":                   {"line 1", `"abc"`},
		"1 10 20\n2 11 20\n3 10\n":                       {"line 3", "2 of the 3"},
		"1 10\n2 11 20\n3 10 20\n":                       {"line 1", "2 of the 3"},
		"1 10 20\n2 11 20\n3 10 1 234\n":                 {"line 3", "4 columns"},
		"id\tsize\n1\t5.000\n" + lateRows + "1\t1.234\n": {"line 203", "line 2 was ambiguous"},
		"id,size\n" + strings.Repeat("1,1125899906842624\n", 3*BatchSize): {"add up"},
	} {
		t.Run(text[:min(len(text), 40)], func(t *testing.T) {
			_, _, err := loadText(t, text, Options{})
			wantError(t, err, want...)
		})
	}
}

func TestGuessesAreReported(t *testing.T) {
	for text, want := range map[string]string{
		"id,url,size\n1,/a,5\n":                              `took "url"`,
		"id\tsize\n1\t512.000\n":                             `line 2: the size "512.000" is ambiguous, and was read as 512 bytes`,
		"method,url,request_size\nGET,/a,5\n":                `line 1: took "request_size" for sizes`,
		`{"id":"9f2c","method":"GET","page":"/a","size":5}`:  `line 1: took "id" for object ids`,
		`[2024-01-31T14:05:09Z] "GET /a HTTP/2" 200 - 0 512`: "every size is 0",
		"time,id,size\n45322.5,1,5\n":                        "read as seconds",
		"1,5,10\n2,5,10\n":                                   "no header",
		"time,id,size\n01/02/2024,1,5\n":                     "line 2: the date \"01/02/2024\" is ambiguous",
		"time,id,size\n1,1,5\nsoon,1,5\nx,1,5\n":             `line 3: "soon" is not a time; such requests, 2 in all`,
		"time,id,size\n13/02/2024,1,5\n2/13/2024,1,5\n":      `line 3: "2/13/2024" is not a time`,
	} {
		if trace, _ := mustLoadText(t, text, Options{}); !strings.Contains(strings.Join(trace.Notes, "\n"), want) {
			t.Errorf("%q: notes %q lack %q", text, trace.Notes, want)
		}
	}
	if trace, _ := mustLoadText(t, "time,id,size\n1,1,\"1,234\"\n", Options{}); len(trace.Notes)+len(trace.Skipped) > 0 {
		t.Errorf("a clean file has notes %q and skips %v", trace.Notes, trace.Skipped)
	}
}

func TestTimeSpellings(t *testing.T) {
	want := time.Date(2024, 1, 31, 14, 5, 9, 0, time.UTC).Unix()
	for _, spelling := range []string{
		"1706709909", "1706709909.75", "1706709909750", "1706709909750000", "1706709909750000000", "1,706,709,909", "1.70670990975e+09",
		"2024-01-31T14:05:09Z", "2024-01-31T15:05:09.123+01:00", "2024-01-31T09:05:09.123-0500", "2024-01-31 14:05:09", "2024-01-31 14:05:09,250",
		"2024-01-31 15:05:09+01", "2024-01-31 14:05:09 UTC", "2024/01/31 14:05:09", "31/01/2024 14:05:09", "1/31/2024 2:05:09 pm", "1/31/24, 2:05:09\u202fPM",
		"31.01.2024 14:05:09", "31 Jan 2024 14:05:09", "31-JAN-2024 14:05:09", "January 31, 2024 14:05:09", "Jan 31, 2024 @ 14:05:09.000",
		"Wed, 31 Jan 2024 14:05:09 GMT", "Wed Jan 31 14:05:09 2024", "[31/Jan/2024:09:05:09 -0500]", "45322.586909722",
	} {
		trace, got := mustLoadText(t, "date\tid\tsize\n"+spelling+"\t1\t1\n", Options{})
		if got[0].Time != want || len(trace.Notes) > 0 {
			t.Errorf("%s: off by %d s; %q", spelling, got[0].Time-want, trace.Notes)
		}
	}
	if _, got := mustLoadText(t, "date,time,id,size\n2024-01-31,14:05:09,1,1\n", Options{}); got[0].Time != want {
		t.Errorf("two columns: off by %d s", got[0].Time-want)
	}
}

func TestALaterDateSettlesTheOrder(t *testing.T) {
	day := func(month time.Month, day int) int64 { return time.Date(2024, month, day, 0, 0, 0, 0, time.UTC).Unix() }
	for _, c := range []struct {
		last, order string
		want        int64
	}{
		{"3/13/2024", "", day(3, 4)}, {"13/4/2024", "", day(4, 3)}, {"3/4/2024", MonthFirst, day(3, 4)}, {"3/4/2024", DayFirst, day(4, 3)},
	} {
		text := "time,id,size\n" + strings.Repeat("3/4/2024,1,1\n", spoolAfter+1) + c.last + ",1,1\n"
		trace, got, err := load(t, writeFile(t, "dates.csv", []byte(text)), Options{DateOrder: c.order})
		if err != nil || got[0].Time != c.want || len(trace.Notes) > 0 {
			t.Errorf("%+v: got %d, %q, %v", c, got[0].Time, trace.Notes, err)
		}
	}
}

func TestReadsWhatEncodingCSVWrites(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		var text strings.Builder
		w := csv.NewWriter(&text)
		w.Comma, w.UseCRLF = rapid.SampledFrom([]rune(",;\t")).Draw(rt, "comma"), rapid.Bool().Draw(rt, "crlf")
		_ = w.Write([]string{"url", "note", "size"})
		var want []Request
		for range rapid.IntRange(1, 8).Draw(rt, "rows") {
			url := rapid.StringMatching(`/[a,;" \té]{0,3}x`).Draw(rt, "url")
			size := rapid.Int64Range(0, MaxSize).Draw(rt, "size")
			_ = w.Write([]string{url, rapid.StringMatching(`[a,;" \t\n]{0,6}`).Draw(rt, "note"), fmt.Sprint(size)})
			id, _ := new(interpreter).objectID(&entry{fieldID: []byte(url)}, 0)
			want = append(want, Request{ID: id, Size: size})
		}
		w.Flush()
		if _, got, err := loadText(t, text.String(), Options{}); err != nil || !slices.Equal(got, want) {
			rt.Fatalf("%q: got %v, %v", text.String(), got, err)
		}
	})
}
