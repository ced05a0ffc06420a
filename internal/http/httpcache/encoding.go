package httpcache

import (
	"math/bits"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Coding is a content coding, or a set of them.
type Coding uint8

const (
	Gzip Coding = 1 << iota
	Brotli
	Zstd
	// otherCoding is an unknown coding, or several on top of each other.
	otherCoding

	Identity Coding = 0
)

// encodingOffers spells each set of known codings as Accept-Encoding does.
var encodingOffers = [otherCoding][]string{
	{"identity"}, {"gzip"}, {"br"}, {"gzip, br"}, {"zstd"}, {"gzip, zstd"}, {"br, zstd"}, {"gzip, br, zstd"},
}

func codingNamed(name string) Coding {
	switch {
	case fields.OneOf(name, "gzip", "x-gzip"):
		return Gzip
	case fields.Same(name, "br"):
		return Brotli
	case fields.Same(name, "zstd"):
		return Zstd
	case fields.OneOf(name, "identity", ""):
		return Identity
	}
	return otherCoding
}

// under returns the coding of a body that has a further line of Content-Encoding.
func (c Coding) under(line string) Coding {
	next := codingNamed(line)
	if c != Identity && next != Identity {
		return otherCoding
	}
	return c | next
}

// contentCoding reads the lines of Content-Encoding.
func contentCoding(lines []string) Coding {
	coding := Identity
	for _, line := range lines {
		coding = coding.under(line)
	}
	return coding
}

func storedCoding(head fields.Block) Coding {
	coding := Identity
	for name, value := range head.All() {
		if fields.Same(name, "Content-Encoding") {
			coding = coding.under(value)
		}
	}
	return coding
}

// CodingRank orders the stored responses that suit one request; higher is better.
// zstd beats br, which beats gzip. Of plain bodies, the one fetched with the
// fewest codings on offer is the closest to the request.
func (v Variant) CodingRank(head fields.Block) int {
	if coding := storedCoding(head); coding != Identity {
		return int(coding)
	}
	for name, line := range v.lines() {
		if name == "Accept-Encoding" {
			return -bits.OnesCount8(uint8(codingsOfLine(line)))
		}
	}
	return 0
}

// codingsOfLine reads a Variant's line for Accept-Encoding.
func codingsOfLine(line string) Coding {
	_, value, _ := strings.Cut(line, ":")
	return offeredCodings([]string{value})
}

// offeredCodings reads the known codings that Accept-Encoding accepts.
func offeredCodings(lines []string) Coding {
	if len(lines) == 1 && lines[0] == "gzip, deflate, br, zstd" {
		return Gzip | Brotli | Zstd // what nearly every browser sends
	}
	var offered, refused Coding
	for member := range Members(lines) {
		coding := parseWeighted(member)
		switch {
		case coding.weight == 0:
			refused |= codingNamed(coding.name)
		case coding.name == "*":
			offered |= Gzip
		default:
			offered |= codingNamed(coding.name)
		}
	}
	return offered &^ refused &^ otherCoding
}

// codingSuits reports whether a body that was fetched with one offer of codings
// serves a request with another. A plain body does not if the request offers a
// new coding, because the origin might have compressed with that. Nor does it
// if the request offers none: such a client could not cope with a body that the
// origin compressed and forgot to label.
func codingSuits(body, fetchedWith, offered Coding) bool {
	if body == Identity {
		return offered != 0 && offered&^fetchedWith == 0
	}
	return body&offered != 0
}

// NormalizeEncodings folds the many spellings of Accept-Encoding into a few.
// The result is shared and must not be changed.
func NormalizeEncodings(lines []string) []string {
	if len(lines) == 0 {
		return nil
	}
	return encodingOffers[offeredCodings(lines)]
}
