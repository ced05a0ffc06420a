package httpcache

import (
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// String gives the name of a single coding.
func (c Coding) String() string { return encodingOffers[c][0] }

// Form is a recodable response in one coding. The zero value stands for a
// response that is not recodable.
type Form struct {
	Source Source
	Coding Coding

	originTag, acceptRanges string
}

// IsSet reports whether there is a form.
func (f *Form) IsSet() bool { return f.Source.BodyID != "" }

// In returns the same response in another coding.
func (f Form) In(c Coding) Form {
	f.Coding = c
	return f
}

// IsOriginal reports whether the bytes are those that the origin sent. Its
// Brotli and zstd are not kept.
func (f Form) IsOriginal() bool {
	return f.Coding == f.Source.Coding && (f.Coding == Identity || f.Coding == Gzip)
}

// ETag is the origin's for its own bytes. Other forms have a tag each, which is
// weak, because compressing the same text again may give other bytes.
func (f Form) ETag() string {
	if f.originTag == "" || f.IsOriginal() {
		return f.originTag
	}
	return string(f.appendOwnTag(nil))
}

func (f *Form) appendOwnTag(dst []byte) []byte {
	dst = append(dst, `W/"`...)
	dst = append(dst, strings.Trim(strings.TrimPrefix(f.originTag, "W/"), `"`)...)
	dst = append(dst, '-')
	dst = append(dst, f.Coding.String()...)
	return append(dst, '"')
}

// AppendLines appends the form's fields, less those for which omit is true.
func (f *Form) AppendLines(dst []byte, omit func(name string) bool) []byte {
	if f.Coding != Identity && !omit("Content-Encoding") {
		dst = fields.AppendLine(dst, "Content-Encoding", f.Coding.String())
	}
	if f.acceptRanges != "" && f.IsOriginal() && !omit("Accept-Ranges") {
		dst = fields.AppendLine(dst, "Accept-Ranges", f.acceptRanges)
	}
	switch {
	case f.originTag == "" || omit("ETag"):
	case f.IsOriginal():
		dst = fields.AppendLine(dst, "ETag", f.originTag)
	default:
		dst = append(dst, "ETag: "...)
		dst = f.appendOwnTag(dst)
		dst = append(dst, "\r\n"...)
	}
	return dst
}

// Accepted lists the codings that a client takes, best first. The places that
// are left over hold Identity, which is always there as the last resort.
type Accepted [4]Coding

// ReadAccepted reads Accept-Encoding (RFC 9110 §12.5.3). At equal weights Brotli
// beats zstd, which beats gzip. "*" stands for gzip alone, which all clients have.
func ReadAccepted(lines []string) Accepted {
	const unnamed = -1
	weights := [otherCoding]int{Identity: 0, Gzip: unnamed, Brotli: unnamed, Zstd: unnamed}
	anyOther := 0
	for member := range Members(lines) {
		offer := parseWeighted(member)
		coding := codingNamed(offer.name)
		switch {
		case offer.name == "*":
			anyOther = offer.weight
		case coding != otherCoding && offer.name != "":
			weights[coding] = offer.weight
		}
	}
	if weights[Gzip] == unnamed {
		weights[Gzip] = anyOther
	}
	var accepted Accepted
	taken := accepted[:0]
	for _, coding := range [...]Coding{Brotli, Zstd, Gzip} {
		if weights[coding] > 0 && weights[coding] >= weights[Identity] {
			taken = append(taken, coding)
		}
	}
	slices.SortStableFunc(taken, func(a, b Coding) int { return weights[b] - weights[a] })
	return accepted
}

// Has reports whether the client takes a coding.
func (a *Accepted) Has(c Coding) bool { return slices.Contains(a[:], c) }

// HeldByClient returns the coding whose tag If-None-Match lists, if the client still takes it.
func (f Form) HeldByClient(request Header, accepted Accepted) (Coding, bool) {
	if tags := request.Values("If-None-Match"); len(tags) > 0 {
		for _, coding := range accepted {
			if listsTag(tags, f.In(coding).ETag()) {
				return coding, true
			}
		}
	}
	return Identity, false
}

// ForRanges returns the coding from which a client's ranges are cut. It reports
// false if the client may hold the beginning of another, and so needs the whole.
func (f Form) ForRanges(request Header, accepted Accepted) (Coding, bool) {
	coding := Identity
	if f.Source.Coding == Gzip && accepted.Has(Gzip) {
		coding = Gzip
	}
	// A date would not tell one coding from another.
	condition := request.Values("If-Range")
	return coding, len(condition) == 0 || accepted[0] == Identity || condition[0] == f.In(coding).ETag()
}
