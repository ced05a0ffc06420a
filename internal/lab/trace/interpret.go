package trace

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strconv"
)

// interpreter makes requests of entries, the same way for every text format.
type interpreter struct {
	// tolerant skips a damaged line, as logs have them, instead of failing.
	tolerant bool
	// idsArePaths means that an id is below its host even without a slash in front, as Akamai logs it.
	idsArePaths   bool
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
	// statusless is set once a GET has had no status.
	statusless bool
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
	if in.statusless {
		notes = append(notes, "no status is logged, so errors and redirects count as objects too")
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
	in.statusless = in.statusless || (status == 0 && e[fieldMethod] != nil)
	in.sized = in.sized || size > 0
	request := Request{Time: in.clock.read(e[fieldDate], e[fieldTime], line), ID: id, Size: size}
	return request, in.history.record(request, in.detail(e, status, caching), status != 0), nil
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
	if string(text) == "200" {
		return http.StatusOK, true
	}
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
		total := e[fieldContentRange][bytes.LastIndexByte(e[fieldContentRange], '/')+1:] // S3 logs the total alone
		if size, ok := parseDigits(total); ok && size <= MaxSize {
			return int64(size), nil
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
	return size, nil
}
