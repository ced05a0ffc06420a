package lane

import (
	"bufio"
	"io"
	"net/http"
	"net/textproto"
	"strings"
	"testing"
)

const (
	post         = "POST / HTTP/1.1\r\nHost: h\r\n"
	bothFramings = post + "Content-Length: 4\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"
)

// FuzzFraming checks that, of the requests that net/http reads from a stream,
// framingCheck stops at the first ambiguous one and at no other.
func FuzzFraming(f *testing.F) {
	for _, before := range []string{
		"",
		get("/"),
		post + "content-length:\t" + strings.Repeat("0", 99) + "81\r\n\r\n" + bothFramings,
		post + "Content-Length:\r\n 81\r\n\r\n" + bothFramings,
		post + "Transfer-Encoding: chunked\r\n\r\n0051;a=b\r\n" + bothFramings + "\r\n0\r\nSum: 1\r\n\r\n",
		"GET /" + strings.Repeat("a", 200) + " HTTP/1.0\nUpgrade: x\nA: " + strings.Repeat("b", 200) + "\n\n",
	} {
		for _, last := range []string{bothFramings, "POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", get("/")} {
			f.Add(before+last, uint8(0))
			f.Add(before+last, uint8(200))
		}
	}
	f.Fuzz(func(t *testing.T, stream string, piece uint8) {
		refusedAt := len(stream) + 1
		var check framingCheck
		for at := 0; at < len(stream); {
			n, ambiguous := check.scan([]byte(stream[at:min(at+int(piece)+1, len(stream))]))
			at += n
			if ambiguous {
				refusedAt = at
				break
			}
		}

		source := strings.NewReader(stream)
		reader := bufio.NewReader(source)
		position := func() int { return len(stream) - source.Len() - reader.Buffered() }
		for {
			start := position()
			request, err := http.ReadRequest(reader)
			if err != nil || request.ProtoMajor != 1 {
				return
			}
			head := textproto.NewReader(bufio.NewReader(strings.NewReader(stream[start:])))
			_, _ = head.ReadLine()
			sent, _ := head.ReadMIMEHeader()
			if sent["Transfer-Encoding"] != nil && (sent["Content-Length"] != nil || request.ProtoMinor == 0) {
				if refusedAt < start || refusedAt >= position() {
					t.Fatalf("the head from %d to %d is ambiguous, but the check stopped at %d", start, position(), refusedAt)
				}
				return
			}
			if _, err := io.Copy(io.Discard, request.Body); err != nil {
				return
			}
			if refusedAt < position() {
				t.Fatalf("the check stopped at %d, in a sound request", refusedAt)
			}
		}
	})
}
