package httpcache

import (
	"net/http"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// A recodable response is stored once, in gzip, whichever coding it came in, and
// serves clients of every coding. Its head begins with the lines that differ
// between codings, so that a hit can send the rest without reading it:
//
//	Scion-Body: ORIGIN'S-CODING BODY-ID
//	ETag: ...            if the origin sent one
//	Accept-Ranges: ...   likewise
//
// Snapshots and the disk hold such heads.
const bodyField = "Scion-Body"

const (
	// minRecoded is the size below which gzip's framing takes most of what it saves.
	minRecoded = 256
	// MaxRecoded is the largest announced body that is recodable, and the most
	// text from which a further encoding is made.
	MaxRecoded = 16 << 20
)

// IsRecodable reports whether the facts are those of a recodable response.
func (f *Facts) IsRecodable() bool { return f.has(flagRecodable) }

// MayRecode reports whether the proxy may change a response's coding, and
// returns the one that it has. length is -1 if it is not known.
func MayRecode(status int, response fields.List, length int64) (Coding, bool) {
	coding := contentCoding(response.Values("Content-Encoding"))
	switch {
	case status == http.StatusNoContent || status == http.StatusResetContent || coding == otherCoding:
	case length == 0 || length > MaxRecoded || length > 0 && length < minRecoded && coding == Identity:
	case !isText(response.Get("Content-Type")) || ForbidsTransform(response):
	case slices.ContainsFunc(response, func(f fields.Field) bool { return coversBytes(f.Name) }):
	default:
		return coding, true
	}
	return coding, false
}

// coversBytes reports whether a field would be wrong for the body in another coding.
func coversBytes(name string) bool {
	return fields.OneOf(name, "Content-Range", "Content-MD5", "Content-Digest", "Repr-Digest", "Digest", "Signature")
}

// isText reports whether a media type is worth compressing.
func isText(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	mediaType = strings.ToLower(trimSpace(mediaType))
	switch mediaType {
	case "application/json", "application/x-ndjson", "application/javascript", "application/x-javascript", "application/ecmascript",
		"application/xml", "application/yaml", "application/toml", "application/wasm", "application/rtf",
		"application/vnd.apple.mpegurl", "application/x-mpegurl", "application/vnd.ms-fontobject",
		"font/ttf", "font/otf", "image/x-icon", "image/vnd.microsoft.icon", "image/bmp":
		return true
	}
	return strings.HasPrefix(mediaType, "text/") || strings.HasSuffix(mediaType, "+json") || strings.HasSuffix(mediaType, "+xml")
}

// ForbidsTransform reports whether a request or a response says no-transform.
func ForbidsTransform(message Header) bool {
	for _, name := range [...]string{"Cache-Control", "Cdn-Cache-Control"} {
		for directive := range Members(message.Values(name)) {
			if fields.Same(directive, "no-transform") {
				return true
			}
		}
	}
	return false
}

// Source says where the body of a recodable response came from.
type Source struct {
	// Coding is the one that the origin sent.
	Coding Coding
	// BodyID is new for each body that is fetched, and outlasts revalidations.
	BodyID string
}

// IsAtHandFor reports whether the origin's own bytes are kept, and the client takes them.
func (s Source) IsAtHandFor(accepted Accepted) bool {
	return Form{Source: s, Coding: s.Coding}.IsOriginal() && accepted.Has(s.Coding)
}

// Arrange returns a response's fields as a recodable one has them.
func (s Source) Arrange(response fields.List) fields.List {
	arranged := make(fields.List, 0, len(response)+2)
	arranged.Add(bodyField, s.Coding.String()+" "+s.BodyID)
	for _, name := range [...]string{"ETag", "Accept-Ranges"} {
		if value := response.Get(name); value != "" {
			arranged.Add(name, value)
		}
	}
	for _, f := range response {
		if !fields.OneOf(f.Name, bodyField, "ETag", "Accept-Ranges", "Content-Encoding", "Content-Length") {
			arranged = append(arranged, f)
		}
	}
	widenVary(&arranged, []string{"Accept-Encoding"})
	return arranged
}

// Recodable returns the description of the response as a recodable one.
func (d Description) Recodable(s Source) Description {
	d.Facts.Flags |= flagRecodable
	d.Head = s.Arrange(d.Head.List()).Block(func(string) bool { return false })
	var variant strings.Builder
	for name, line := range d.Variant.lines() {
		if name != "Accept-Encoding" {
			variant.WriteString(line + "\n")
		}
	}
	d.Variant = Variant(variant.String())
	return d
}

// Encoding returns the description of a further encoding of a recodable
// response. Like a slice, it is used only through that response.
func (d Description) Encoding() Description {
	form, _ := ReadForm(d.Head)
	encoding := d.Slice()
	encoding.Head = fields.Block(fields.AppendLine(nil, bodyField, form.Source.Coding.String()+" "+form.Source.BodyID)) + encoding.Head
	return encoding
}

// ReadForm splits a recodable response's head into the lines that differ
// between codings and the rest. The form's Coding is still to be set.
func ReadForm(head fields.Block) (form Form, rest fields.Block) {
	source, rest := cutLine(head, bodyField+": ")
	coding, id, _ := strings.Cut(source, " ")
	form.Source = Source{Coding: codingNamed(coding), BodyID: id}
	form.originTag, rest = cutLine(rest, "ETag: ")
	form.acceptRanges, rest = cutLine(rest, "Accept-Ranges: ")
	return form, rest
}

// cutLine takes off the first line if it begins with prefix, and returns its value.
func cutLine(head fields.Block, prefix string) (value string, rest fields.Block) {
	line, found := strings.CutPrefix(string(head), prefix)
	if !found {
		return "", head
	}
	value, after, _ := strings.Cut(line, "\r\n")
	return value, fields.Block(after)
}
