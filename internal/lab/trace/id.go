package trace

import (
	"bytes"
	"errors"
	"strconv"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/text/unicode/norm"
)

// objectID keeps an id that is a number, and hashes any other. A URL is its
// host, path and query, as a cache keys it.
func (in *interpreter) objectID(e *entry, status int) (uint64, error) {
	name, host := e[fieldID], e[fieldHost]
	if string(host) == "-" {
		host = nil
	}
	if len(name) == 0 {
		return 0, errors.New("the object id is empty")
	}
	target := name
	if authority, path, absolute := splitURL(name); absolute {
		host, target = authority, path
	} else if name[0] != '/' && (len(host) == 0 || !in.idsArePaths) {
		return in.plainID(e, status)
	}
	key := appendHost(in.key[:0], host)
	if target[0] != '/' {
		key = append(key, '/')
	}
	return in.hash(key, target, e, status), nil
}

// plainID reads an id that is no URL. A block's is its number on its volume.
func (in *interpreter) plainID(e *entry, status int) (uint64, error) {
	id, isNumber, err := parseID(e[fieldID], in.numbers.usual, in.lastIDNumber)
	if err != nil {
		return 0, err
	}
	in.lastIDNumber = isNumber
	if !isNumber {
		id = in.hash(in.key[:0], e[fieldID], e, status)
	}
	volume := trimZeroFraction(e[fieldVolume])
	if len(volume) == 0 || status != 0 {
		return id, nil
	}
	if in.history.volume == "" {
		in.history.volume = string(volume)
	}
	if string(volume) == in.history.volume {
		return id, nil
	}
	in.key = append(le.AppendUint64(in.key[:0], id), volume...)
	return xxhash.Sum64(in.key), nil
}

// hash appends a path and its query to key, and hashes the whole.
func (in *interpreter) hash(key, target []byte, e *entry, status int) uint64 {
	if norm.NFC.QuickSpan(target) < len(target) {
		target = norm.NFC.Bytes(target) // an editor may have decomposed accents
	}
	key = append(key, target...)
	if query := bytes.TrimPrefix(e[fieldQuery], []byte("?")); len(query) > 0 && string(query) != "-" && bytes.IndexByte(target, '?') < 0 {
		key = append(append(key, '?'), query...)
	}
	if status != 0 && !namesWholeObject(status) {
		// A redirect or an error page is not the object at its URL.
		key = strconv.AppendInt(append(key, '\n'), int64(status), 10)
	}
	in.key = key
	return xxhash.Sum64(key)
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
