package trace

import (
	"bytes"
	"net/http"
	"slices"
)

// entry holds one line's fields as text. A field that the format lacks is nil.
type entry [fieldCount][]byte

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

func (e *entry) takeRequestLine(text []byte) error {
	method, target, ok := splitRequestLine(text)
	if !ok {
		return errBadRequest
	}
	e[fieldMethod], e[fieldID] = method, target
	return nil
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
