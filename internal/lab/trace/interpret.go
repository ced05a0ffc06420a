package trace

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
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
	caching       cachingReader
	history       *history
	statusSkips   map[int]*skipReason
	key           []byte
	lastIDNumber  bool
	// sized is set once a request has had a size above zero.
	sized bool
	// wholeTimes is set once the time of a whole request has stood in for the origin's.
	wholeTimes bool
	requests   int64
}

func newInterpreter(o Options, h *history) interpreter {
	return interpreter{
		extraStatuses: o.Statuses,
		clock:         newClock(o),
		caching:       cachingReader{},
		history:       h,
		statusSkips:   map[int]*skipReason{},
	}
}

func (in *interpreter) notes() []string {
	notes := append(in.numbers.notes(), in.clock.notes()...)
	if !in.sized && in.requests > 0 {
		notes = append(notes, "every size is 0; check that the bytes sent follow the status in a log, or choose another column with --size-column")
	}
	return notes
}

func (in *interpreter) request(e *entry, line int64) (Request, Detail, error) {
	status, err := in.screen(e)
	if err != nil {
		return Request{}, noDetail, err
	}
	caching := in.caching.read(e[fieldCaching])
	if caching.forbidden && status != 0 {
		return Request{}, noDetail, errUncacheable
	}
	id, err := in.objectID(e, status)
	if err != nil {
		return Request{}, noDetail, in.damage(errBadRequest, err)
	}
	size, err := in.size(e, id, status, line)
	if err != nil {
		return Request{}, noDetail, err
	}
	in.requests++
	in.sized = in.sized || size > 0
	request := Request{Time: in.clock.read(e[fieldDate], e[fieldTime], line), ID: id, Size: size}
	return request, in.history.complete(id, in.detail(e, status, caching)), nil
}

func (in *interpreter) detail(e *entry, status int, c caching) Detail {
	d := Detail{OriginTime: Unknown, Lifetime: c.lifetime}
	// A 304 is quicker than the fetch that a miss would need.
	if status != http.StatusNotModified {
		var whole bool
		d.OriginTime, whole = e.originTime()
		in.wholeTimes = in.wholeTimes || whole
	}
	if lifetime := e.lifetime(); lifetime != Unknown {
		d.Lifetime = lifetime
	}
	return d
}

func (in *interpreter) damage(reason *skipReason, cause error) error {
	if in.tolerant {
		return reason
	}
	return cause
}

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
			in.statusSkips[status] = &skipReason{Uncacheable, "with status " + strconv.Itoa(status)}
		}
		return 0, in.statusSkips[status]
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
			in.history.sizes[id] = int64(size)
		}
	}
	if status == http.StatusPartialContent || status == http.StatusNotModified {
		size, known := in.history.size(id)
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
		in.history.sizes[id] = size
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
