package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"unicode/utf8"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
	"github.com/scion-cache/scion-proxy/proxy"
)

var errNotAnObject = errors.New(`a purge is one JSON object, such as {"url": "/index.html"}`)

func (h *Handler) purge(w http.ResponseWriter, r *http.Request) {
	// No form can send this type, and a script on another site needs a
	// preflight for it, which is never granted.
	if !isJSON(r) {
		writeError(w, http.StatusUnsupportedMediaType, "a purge needs Content-Type: application/json")
		return
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodySize))
	if tooLarge := new(http.MaxBytesError); errors.As(err, &tooLarge) {
		writeError(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("a purge is at most %d bytes", maxBodySize))
		return
	} else if err != nil {
		writeFailure(w, err)
		return
	}
	purge, err := parsePurge(body)
	if err != nil {
		writeFailure(w, err)
		return
	}
	purged, err := h.daemon.Purge(r.Context(), purge)
	if err != nil {
		writeFailure(w, err)
		return
	}
	answer := purgeAnswer{Purged: &purged, Disk: h.daemon.Status().Disk != nil}
	if purged == 0 {
		answer.Hint = h.daemon.PurgeHint(purge)
	}
	writeJSON(w, http.StatusOK, answer)
}

func isJSON(r *http.Request) bool {
	mediaType, _, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return err == nil && mediaType == "application/json"
}

// parsePurge reads member by member, because json.Unmarshal lets a repeated
// name replace the first, and the caller would believe both were purged.
func parsePurge(body []byte) (proxy.Purge, error) {
	var purge proxy.Purge
	body = bytes.TrimPrefix(body, []byte("\ufeff"))
	if !utf8.Valid(body) {
		return purge, errors.New("a purge is JSON in UTF-8")
	}
	stream := json.NewDecoder(bytes.NewReader(body))
	if open, _ := stream.Token(); open != json.Delim('{') || !json.Valid(body) {
		return purge, errNotAnObject
	}
	var seen []string
	for stream.More() {
		token, _ := stream.Token()
		name, _ := token.(string)
		if slices.Contains(seen, name) {
			return purge, fmt.Errorf("%q is given twice; send one purge for each", name)
		}
		seen = append(seen, name)
		if err := decodeMember(stream, name, &purge); err != nil {
			return purge, err
		}
	}
	return purge, nil
}

func decodeMember(stream *json.Decoder, name string, purge *proxy.Purge) error {
	texts := map[string]*string{"url": &purge.URL, "prefix": &purge.Prefix, "tag": &purge.Tag}
	switches := map[string]*bool{"all": &purge.All, "soft": &purge.Soft}
	switch {
	case texts[name] != nil:
		if stream.Decode(texts[name]) != nil {
			return fmt.Errorf("%q takes one string", name)
		}
	case switches[name] != nil:
		if stream.Decode(switches[name]) != nil {
			return fmt.Errorf("%q takes true or false, without quotes", name)
		}
	default:
		return fmt.Errorf("unknown field %.80q; did you mean %q?", name, suggest.Nearest(name, []string{"url", "prefix", "tag", "all", "soft"}))
	}
	return nil
}
