package trace

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/text/unicode/norm"
)

// interpreter makes requests of entries, the same way for every text format.
type interpreter struct {
	// tolerant skips a damaged line, as logs have them, instead of failing.
	tolerant      bool
	extraStatuses []int
	numbers       numberReader
	clock         clock
	// sizes holds each object's last whole size, for a 304 or a 206.
	sizes        map[uint64]int64
	statusSkips  map[int]*skipReason
	key          []byte
	lastIDNumber bool
	// sized is set once a request has had a size above zero.
	sized bool
}

func newInterpreter(o Options) interpreter {
	return interpreter{
		extraStatuses: o.Statuses,
		clock:         newClock(o),
		sizes:         map[uint64]int64{},
		statusSkips:   map[int]*skipReason{},
	}
}

func (in *interpreter) notes() []string {
	notes := append(in.numbers.notes(), in.clock.notes()...)
	if !in.sized {
		notes = append(notes, "every size is 0; check that the bytes sent follow the status in a log, or choose another column with --size-column")
	}
	return notes
}

func (in *interpreter) request(e *entry, line int64) (Request, error) {
	status, err := in.screen(e)
	if err != nil {
		return Request{}, err
	}
	id, err := in.objectID(e, status)
	if err != nil {
		return Request{}, in.damage(errBadRequest, err)
	}
	size, err := in.size(e, id, status, line)
	if err != nil {
		return Request{}, err
	}
	in.sized = in.sized || size > 0
	return Request{Time: in.clock.read(e[fieldDate], e[fieldTime], line), ID: id, Size: size}, nil
}

func (in *interpreter) damage(reason *skipReason, cause error) error {
	if in.tolerant {
		return reason
	}
	return cause
}

// uncacheable matches a Cache-Control header that forbids storing, and those of
// our proxy's reasons that no capacity or lifetime would change.
var uncacheable = regexp.MustCompile(`(?i)no-store|private|^(set-cookie|authorization|bypass|vary-all|stream)$`)

// screen passes the GETs that could be cached, and returns their status, or 0
// if the format has none.
func (in *interpreter) screen(e *entry) (status int, err error) {
	if method := e[fieldMethod]; method != nil && !bytes.EqualFold(method, []byte(http.MethodGet)) {
		if !isToken(method) {
			return 0, errBadRequest
		}
		return 0, errNotGET
	}
	if e[fieldStatus] == nil {
		return 0, nil
	}
	status, ok := parseStatus(e[fieldStatus])
	if string(e[fieldStatus]) == "-" {
		return 0, errBadStatus // the server logged none, so a table is not damaged
	} else if !ok {
		return 0, in.damage(errBadStatus, fmt.Errorf("the status %s is not an HTTP status", excerpt(e[fieldStatus])))
	}
	if !namesWholeObject(status) && !slices.Contains(in.extraStatuses, status) {
		if in.statusSkips[status] == nil {
			in.statusSkips[status] = &skipReason{"with status " + strconv.Itoa(status)}
		}
		return 0, in.statusSkips[status]
	}
	if len(e[fieldCaching]) > 0 && uncacheable.Match(e[fieldCaching]) {
		return 0, errUncacheable
	}
	return status, nil
}

func namesWholeObject(status int) bool {
	return status == http.StatusOK || status == http.StatusNonAuthoritativeInfo ||
		status == http.StatusPartialContent || status == http.StatusNotModified
}

// parseStatus reads 200 and "200 OK".
func parseStatus(text []byte) (int, bool) {
	code, _ := nextWord(text)
	status, ok := parseDigits(trimZeroFraction(code))
	// Some servers log 0 or 000 for a client that left.
	return int(status), ok && (status == 0 || (status >= 100 && status <= 999))
}

func isToken(method []byte) bool {
	return len(method) > 0 && method[0] != '-' && !slices.ContainsFunc(method, func(b byte) bool {
		return b != '-' && b != '_' && (b|0x20 < 'a' || b|0x20 > 'z')
	})
}

func (in *interpreter) size(e *entry, id uint64, status int, line int64) (int64, error) {
	if status == http.StatusPartialContent {
		_, total, _ := bytes.Cut(e[fieldContentRange], []byte("/"))
		if size, ok := parseDigits(total); ok && size <= MaxSize {
			in.sizes[id] = int64(size)
		}
	}
	if status == http.StatusPartialContent || status == http.StatusNotModified {
		size, known := in.sizes[id]
		switch {
		case known:
			return size, nil
		case status == http.StatusNotModified:
			return 0, errUnsizedRepeat
		}
		return 0, errUnsizedPart
	}
	var size int64
	// Apache writes - for an empty body.
	if status == 0 || string(e[fieldSize]) != "-" {
		var err error
		if size, err = in.numbers.size(e[fieldSize], line); err != nil {
			return 0, in.damage(errBadSize, err)
		}
	}
	if status != 0 {
		in.sizes[id] = size
	}
	return size, nil
}

// objectID keeps an id that is a number, and hashes any other. A URL is its
// host, path and query, as a cache keys it.
func (in *interpreter) objectID(e *entry, status int) (uint64, error) {
	name := e[fieldID]
	if len(name) == 0 {
		return 0, errors.New("the object id is empty")
	}
	if name[0] != '/' {
		id, isNumber, err := parseID(name, in.numbers.usual, in.lastIDNumber)
		if in.lastIDNumber = isNumber; isNumber || err != nil {
			return id, err
		}
	}
	host, target := e[fieldHost], name
	if authority, path, absolute := splitURL(name); absolute {
		host, target = authority, path
	} else if name[0] != '/' {
		host = nil
	}
	key := appendHost(in.key[:0], host)
	key = norm.NFC.Append(key, target...) // an editor may have decomposed accents
	if query := bytes.TrimPrefix(e[fieldQuery], []byte("?")); len(query) > 0 && string(query) != "-" && bytes.IndexByte(target, '?') < 0 {
		key = append(append(key, '?'), query...)
	}
	if status != 0 && !namesWholeObject(status) {
		// A redirect or an error page is not the object at its URL.
		key = strconv.AppendInt(append(key, '\n'), int64(status), 10)
	}
	in.key = key
	return xxhash.Sum64(key), nil
}

func splitURL(url []byte) (host, target []byte, absolute bool) {
	rest, absolute := bytes.CutPrefix(url, []byte("https://"))
	if !absolute {
		if rest, absolute = bytes.CutPrefix(url, []byte("http://")); !absolute {
			return nil, nil, false
		}
	}
	if end := bytes.IndexAny(rest, "/?"); end >= 0 {
		return rest[:end], rest[end:], true
	}
	return rest, []byte("/"), true
}

func appendHost(key, host []byte) []byte {
	for _, b := range bytes.TrimSuffix(bytes.TrimSuffix(host, []byte(":443")), []byte(":80")) {
		if b >= 'A' && b <= 'Z' {
			b += 'a' - 'A'
		}
		key = append(key, b)
	}
	return key
}

// splitRequestLine parts "GET /path HTTP/1.1". Old logs leave the version out,
// and some leave spaces in the path.
func splitRequestLine(text []byte) (method, target []byte, ok bool) {
	method, target, ok = bytes.Cut(text, []byte(" "))
	if last := bytes.LastIndexByte(target, ' '); last >= 0 && bytes.HasPrefix(target[last:], []byte(" HTTP/")) {
		target = target[:last]
	}
	target = bytes.TrimSpace(target)
	return method, target, ok && isToken(method) && len(target) > 0
}

var httpMethods = []string{
	http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch,
	http.MethodDelete, http.MethodOptions, http.MethodConnect, http.MethodTrace, "PURGE", "PROPFIND",
}

// expandRequestLine handles a column of ids that holds whole request lines.
func (e *entry) expandRequestLine() {
	if bytes.IndexByte(e[fieldID], ' ') < 0 {
		return
	}
	method, target, ok := splitRequestLine(e[fieldID])
	if ok && (bytes.Contains(e[fieldID], []byte(" HTTP/")) || slices.Contains(httpMethods, string(method))) {
		e[fieldMethod], e[fieldID] = method, target
	}
}
