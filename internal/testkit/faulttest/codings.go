package faulttest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// offers are the values of Accept-Encoding in a run with compression.
var offers = []string{"identity", "gzip", "br", "zstd", "gzip, deflate, br, zstd"}

// gzips reports whether the origin itself compresses an object for a request.
// As nginx does, it then weakens the tag and serves no ranges.
func (s *site) gzips(object int, r *http.Request) bool {
	return s.text && object%3 == 0 && strings.Contains(r.Header.Get("Accept-Encoding"), "gzip")
}

// gzipped gives the same bytes each time.
func gzipped(text []byte) []byte {
	var body bytes.Buffer
	w, _ := gzip.NewWriterLevel(&body, gzip.StatelessCompression) // none of these can fail
	_, _ = w.Write(text)
	_ = w.Close()
	return body.Bytes()
}

// damaged keeps the length of a gzip body, and spoils its trailer.
func damaged(body []byte) []byte {
	body = bytes.Clone(body)
	body[len(body)-1]++
	return body
}

// splitTag returns the origin's strong tag, and the coding that the proxy has added to it, if any.
func splitTag(tag string) (original, coding string) {
	tag = strings.TrimPrefix(tag, "W/")
	for _, coding := range []string{"identity", "gzip", "br", "zstd"} {
		if rest, found := strings.CutSuffix(tag, "-"+coding+`"`); found {
			return rest + `"`, coding
		}
	}
	return tag, ""
}

// wasRelayed reports whether the origin's bytes went straight to the client.
func wasRelayed(resp *http.Response) bool {
	status := resp.Header.Get("Cache-Status")
	return strings.Contains(status, "detail=") && !strings.Contains(status, "stored") && !strings.Contains(status, "hit")
}

// checkEncoded is for a whole body that the proxy has compressed.
func checkEncoded(coding string, body, want []byte, complete bool) error {
	text, err := decode(coding, body)
	switch {
	case !bytes.HasPrefix(want, text):
		return fmt.Errorf("%s of another text", coding)
	case complete && (err != nil || len(text) < len(want)):
		return errors.Join(fmt.Errorf("a clean end after %s of %d of %d bytes", coding, len(text), len(want)), err)
	}
	return nil
}

func decode(coding string, body []byte) ([]byte, error) {
	switch coding {
	case "br":
		return io.ReadAll(brotli.NewReader(bytes.NewReader(body)))
	case "zstd":
		text, err := zstd.NewReader(bytes.NewReader(body), zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, err
		}
		defer text.Close()
		return io.ReadAll(text)
	}
	text, err := gzip.NewReader(bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(text)
}
