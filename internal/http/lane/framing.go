package lane

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// part is the part of a request that the next byte belongs to.
type part uint8

const (
	requestLine part = iota
	headLine
	body
	chunkSizeLine
	chunkData
	trailerLine
	// refused follows an ambiguous head. Nothing after it is read as a request.
	refused
)

// keptOfLine is how much of a line is looked at, with runs of spaces and leading
// zeros left out. Whatever frames a body is shorter.
const keptOfLine = 64

// framingCheck follows the requests on their way to net/http, to find those
// that two servers could end in different places (RFC 9112 §6.1): one with both
// Content-Length and Transfer-Encoding, or HTTP/1.0 with Transfer-Encoding.
// net/http accepts both, and hides the field that it ignored from its handler.
//
// It need not follow a malformed request, as net/http closes the connection.
type framingCheck struct {
	part part
	// line is the beginning of the present line or, of a request line, the end.
	line []byte
	// remaining counts the bytes of a body, or of a chunk and its line end.
	remaining uint64
	head      headFraming
}

// headFraming is what the head so far says about its body.
type headFraming struct {
	http10, hasLength, chunked, upgrade bool
	// inLength says that a folded line would continue Content-Length.
	inLength bool
}

// scan follows p, and returns how many of its bytes may go on now. That is
// fewer than all if an ambiguous head is cut off there. It also stops after a
// request to upgrade, as what follows may not be HTTP.
func (f *framingCheck) scan(p []byte) (n int, ambiguous bool) {
	for n < len(p) {
		switch f.part {
		case refused:
			return len(p), false
		case body, chunkData:
			n += f.skipData(len(p) - n)
			continue
		}
		text, _, ended := bytes.Cut(p[n:], []byte("\n"))
		f.keep(text)
		if !ended {
			return len(p), false
		}
		wasHead := f.part == headLine
		f.endLine()
		if f.part == refused {
			return n + len(text), true
		}
		n += len(text) + 1
		if wasHead && f.part != headLine && f.head.upgrade {
			break
		}
	}
	return n, false
}

func (f *framingCheck) skipData(available int) int {
	n := min(uint64(available), f.remaining)
	f.remaining -= n
	switch {
	case f.remaining > 0:
	case f.part == body:
		f.part = requestLine
	default:
		f.part = chunkSizeLine
	}
	return int(n)
}

func (f *framingCheck) keep(text []byte) {
	if f.part == requestLine {
		f.line = append(f.line, text[max(len(text)-keptOfLine, 0):]...)
		f.line = append(f.line[:0], f.line[max(len(f.line)-keptOfLine, 0):]...)
		return
	}
	for _, c := range text {
		if len(f.line) == keptOfLine {
			return
		}
		if c == '\t' {
			c = ' '
		}
		if !isPadding(f.line, c) {
			f.line = append(f.line, c)
		}
	}
}

// isPadding reports whether c only lengthens a run of spaces or a number's leading zeros.
func isPadding(line []byte, c byte) bool {
	if len(line) == 0 || line[len(line)-1] != c {
		return false
	}
	return c == ' ' || c == '0' && (len(line) == 1 || line[len(line)-2] == ' ' || line[len(line)-2] == ':')
}

func (f *framingCheck) endLine() {
	line := strings.TrimSuffix(string(f.line), "\r")
	f.line = f.line[:0]
	switch {
	case f.part == requestLine && strings.Trim(line, "\r") == "":
		// net/http allows empty lines after a POST.
	case f.part == requestLine:
		f.head = headFraming{http10: strings.HasSuffix(line, " HTTP/1.0")}
		f.part = headLine
	case f.part == headLine && line != "":
		f.readField(line)
	case f.part == headLine && f.head.chunked:
		f.part = chunkSizeLine
	case f.part == headLine && f.remaining > 0:
		f.part = body
	case f.part == chunkSizeLine:
		f.readChunkSize(line)
	case line == "":
		f.part = requestLine
	}
}

func (f *framingCheck) readField(line string) {
	h := &f.head
	value := line
	if folded := line[0] == ' '; !folded {
		var name string
		name, value, _ = strings.Cut(line, ":")
		h.inLength = fields.Same(name, "Content-Length")
		h.hasLength = h.hasLength || h.inLength
		h.chunked = h.chunked || fields.Same(name, "Transfer-Encoding")
		h.upgrade = h.upgrade || fields.Same(name, "Upgrade")
	}
	if h.chunked && (h.hasLength || h.http10) {
		f.part = refused
	}
	if length, err := strconv.ParseUint(strings.TrimSpace(value), 10, 63); h.inLength && err == nil {
		f.remaining = length
	}
}

func (f *framingCheck) readChunkSize(line string) {
	digits, _, _ := strings.Cut(line, ";")
	size, _ := strconv.ParseUint(strings.TrimSpace(digits), 16, 63)
	if size == 0 {
		f.part = trailerLine
		return
	}
	f.part = chunkData
	f.remaining = size + uint64(len("\r\n"))
}
