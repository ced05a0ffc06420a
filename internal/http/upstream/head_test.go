package upstream

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// scripted is a connection that brings text in pieces of a given size, and then ends.
type scripted struct {
	net.Conn
	text  string
	piece int
}

func (s *scripted) Read(p []byte) (int, error) {
	if s.text == "" {
		return 0, io.EOF
	}
	n := copy(p[:min(len(p), s.piece)], s.text)
	s.text = s.text[n:]
	return n, nil
}

func (*scripted) Close() error                    { return nil }
func (*scripted) SetReadDeadline(time.Time) error { return nil }

// parsed is all that was made of a response.
type parsed struct {
	status          int
	length          int64
	fields, trailer fields.List
	body            string
	// used is how many bytes belonged to the response.
	used int
}

func parseInPieces(t *testing.T, text string, piece int) (parsed, error) {
	o, err := New(configFor("127.0.0.1:1"))
	if err != nil {
		t.Fatal(err)
	}
	source := &scripted{text: text, piece: piece}
	s := &socket{Conn: source}
	x := &http1Exchange{call: o.newCall(t.Context(), &get(t, "/").Request), conn: &http1Conn{conn: s, socket: s, pool: &pool{closed: true}}}
	h, err := x.readHead(time.Now())
	if err != nil {
		return parsed{}, err
	}
	if h.status < http.StatusOK {
		return parsed{}, errors.New("not a final response")
	}
	r := x.respond(&h)
	body, err := io.ReadAll(r.Body)
	return parsed{r.Status, r.Length, r.Fields, r.Body.Trailer(), string(body), len(text) - len(source.text) - x.conn.in.size()}, err
}

// FuzzResponse checks that whatever is accepted does not depend on how it
// arrives, can be written again, and means the same to net/http.
func FuzzResponse(f *testing.F) {
	for _, seed := range []string{
		"HTTP/1.1 200 OK\nContent-Length: 2\nETag: a\netag: b\n\nabHTTP",
		"HTTP/1.0 404\nConnection: keep-alive, A\nA: 1\nB: 2\n 3\n\nrest",
		"HTTP/1.1 200 OK\nTransfer-Encoding: chunked\nContent-Length: 9\nTrailer: Sum\n\n2;x=y\nab\nA \n0123456789\n0\nSum: 1\n\nrest",
		"HTTP/1.1 304 \nContent-Length: 5\nCache-Control : private\nNo name: x\n\n",
		"HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n+1\na\n0\n\n",
		"HTTP/1.1 200 OK\nContent-Length: +1\n\na",
	} {
		f.Add(seed, uint8(0))
		f.Add(strings.ReplaceAll(seed, "\n", "\r\n"), uint8(2))
	}
	f.Fuzz(func(t *testing.T, text string, piece uint8) {
		got, err := parseInPieces(t, text, len(text)+1)
		again, errAgain := parseInPieces(t, text, int(piece)+1)
		if (err == nil) != (errAgain == nil) || err == nil && fmt.Sprint(got) != fmt.Sprint(again) {
			t.Fatalf("whole: %+v, %v\nin pieces: %+v, %v", got, err, again, errAgain)
		}
		if err != nil {
			return
		}
		if i := slices.IndexFunc(slices.Concat(got.fields, got.trailer), func(f fields.Field) bool { return !validField(f) }); i >= 0 {
			t.Fatalf("field %d of %+v cannot be written", i, got)
		}
		compareWithNetHTTP(t, text, got)
	})
}

func compareWithNetHTTP(t *testing.T, text string, got parsed) {
	source := strings.NewReader(text)
	reader := bufio.NewReaderSize(source, len(text)+16)
	want, err := http.ReadResponse(reader, nil)
	var body []byte
	if err == nil {
		defer want.Body.Close()
		body, err = io.ReadAll(want.Body)
	}
	if err != nil {
		// These are its limits, not HTTP's: one length spelt in two ways, an
		// unusable name in Trailer, a trailer with bare line feeds, and much padding.
		for _, stricter := range []string{"multiple Content-Length", "bad trailer key", "trailer after chunked", "reading trailer", "too large", "non-data"} {
			if strings.Contains(err.Error(), stricter) {
				return
			}
		}
		t.Fatalf("accepted %+v, but net/http says: %v", got, err)
	}
	if used := len(text) - source.Len() - reader.Buffered(); got.status != want.StatusCode || got.length != want.ContentLength || got.body != string(body) || got.used != used {
		t.Fatalf("got %+v, want status %d, length %d, body %q and %d bytes used", got, want.StatusCode, want.ContentLength, body, used)
	}
	values := map[string][]string{}
	for name, lines := range want.Header {
		name = http.CanonicalHeaderKey(strings.TrimRight(name, " "))
		for _, line := range lines {
			values[name] = append(values[name], trimSpace(line))
		}
	}
	for name, lines := range got.fields.Header() {
		if name == "Cache-Control" && want.Header["Pragma"] != nil || name == "Content-Length" {
			continue // net/http edits these
		}
		slices.Sort(lines)
		if slices.Sort(values[name]); !slices.Equal(lines, values[name]) {
			t.Fatalf("%s is %q, want %q", name, lines, values[name])
		}
	}
}

func TestEndOfBodyComesWithItsLastBytes(t *testing.T) {
	for _, rest := range []string{"Content-Length: 3\n\nabc", "Transfer-Encoding: chunked\n\n3\nabc\n0\n\n"} {
		resp, err := get(t, "/").to(answering(t, "HTTP/1.1 200 OK\n"+rest))
		if err != nil {
			t.Fatal(err)
		}
		buffered := resp.Body.Buffered()
		if n, err := resp.Body.Read(make([]byte, 10)); buffered != 3 || n != 3 || !isEOF(err) {
			t.Errorf("%q: %d bytes were buffered, and Read gave %d, %v", rest, buffered, n, err)
		}
	}
}
