package httpcache

import "testing"

func TestAcceptedCodingsAreInTheClientsOrder(t *testing.T) {
	for line, want := range map[string]Accepted{
		"":                           {},
		"identity":                   {},
		"deflate":                    {},
		"gzip, deflate, br, zstd":    {Brotli, Zstd, Gzip},
		"X-GZIP":                     {Gzip},
		"br;q=0.1, gzip":             {Gzip, Brotli},
		"gzip;q=0, zstd":             {Zstd},
		"*":                          {Gzip},
		"gzip;q=0, *":                {},
		"identity, gzip;q=0.5":       {},
		"identity;q=0.5, br, *;q=0":  {Brotli},
		"br;q=many, gzip ; q=0.001,": {Gzip},
	} {
		if got := ReadAccepted([]string{line}); got != want {
			t.Errorf("%q gives %v, want %v", line, got, want)
		}
	}
}

func FuzzReadAccepted(f *testing.F) {
	f.Add("gzip;q=0.5, br, identity;q=0.1, *")
	f.Fuzz(func(t *testing.T, line string) {
		var seen Coding
		accepted := ReadAccepted([]string{line})
		for _, coding := range accepted {
			if seen&coding != 0 || coding >= otherCoding {
				t.Fatalf("%q gives %v", line, accepted)
			}
			seen |= coding
		}
		if !accepted.Has(Identity) {
			t.Errorf("%q leaves no last resort", line)
		}
	})
}
