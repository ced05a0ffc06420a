package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

func answering(t *testing.T, response string) *Origin {
	return open(t, configFor(serveRaw(t, func(conn net.Conn, _ *http.Request) bool {
		say(conn, response)
		return false
	})))
}

func TestFieldsArriveAsSent(t *testing.T) {
	padding := strings.Repeat("x", 20_000)
	for lines, want := range map[string]string{
		"Connection: close, X-Hop\nx-hop: 1\nKeep-Alive: 5\n":            "",
		"Pad: " + padding + "\nconnection: a\nConnection: CLOSE\nA: 1\n": "Pad: " + padding + "\r\n",
		"Pragma: no-cache\n":                       "Pragma: no-cache\r\n",
		"cache-control : private\n":                "cache-control: private\r\n",
		"ETag: a\nB: 1\netag:b \n":                 "ETag: a\r\nB: 1\r\netag: b\r\n",
		"Folded: a\n \tb\nNo name: c\n":            "Folded: a b\r\n",
		"Content-Encoding: gzip\n":                 "Content-Encoding: gzip\r\n",
		"Content-Length: 16\ncontent-length: 16\n": "Content-Length: 16\r\n",
	} {
		for _, interim := range []string{"", "HTTP/1.1 103 Early Hints\nCache-Control: x\nConnection: y\n\n"} {
			resp, body := mustFetch(t, answering(t, interim+"HTTP/1.1 200 OK\n"+lines+"\nConnection: body"), get(t, "/"))
			if diff := cmp.Diff(want, string(resp.Fields.Block(func(string) bool { return false }))); diff != "" || body != "Connection: body" {
				t.Errorf("%.40q: body %q, fields (-want +got):\n%s", lines, body, diff)
			}
		}
	}
}

func TestBrokenResponsesAreErrors(t *testing.T) {
	for name, response := range map[string]string{
		"nothing":          "",
		"not HTTP":         "hello\n\n",
		"half a head":      "HTTP/1.1 200 OK\nContent-Le",
		"status below 100": "HTTP/1.1 099 Odd\n\nHTTP/1.1 200 OK\n\n",
		"transfer coding":  "HTTP/1.1 200 OK\nTransfer-Encoding: gzip, chunked\n\n0\n\n",
		"two lengths":      "HTTP/1.1 200 OK\nContent-Length: 1\nContent-Length: 2\n\nab",
		"spaced length":    "HTTP/1.1 200 OK\nContent-Length : 1\n\nab",
		"chunked HTTP/1.0": "HTTP/1.0 200 OK\nTransfer-Encoding: chunked\n\n1\na\n0\n\n",
		"short body":       "HTTP/1.1 200 OK\nContent-Length: 3\n\nab",
		"no last chunk":    "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\nab\n",
		"unasked upgrade":  "HTTP/1.1 101 Switching Protocols\nUpgrade: x\nConnection: upgrade\n\n",
		"endless fields":   "HTTP/1.1 200 OK\nPad: " + strings.Repeat("x", 2*maxHeadSize) + "\n\n",
		"endless interim":  strings.Repeat("HTTP/1.1 102 Processing\n\n", maxInterim+1) + "HTTP/1.1 200 OK\n\n",
	} {
		o := answering(t, response)
		if _, _, err := fetch(o, get(t, "/")); err == nil || errors.Is(err, ErrTimeout) {
			t.Errorf("%s: got %v, want a plain failure", name, err)
		}
		if len(o.slots.requests) != 0 {
			t.Errorf("%s: the request slot was not freed", name)
		}
	}
}

func TestUnaskedBytesNeverAnswerTheNextRequest(t *testing.T) {
	const extra = "HTTP/1.1 200 OK\nContent-Length: 5\n\nwrong"
	for _, late := range []bool{false, true} {
		read, sent := make(chan struct{}), make(chan struct{})
		o := open(t, configFor(serveRaw(t, func(conn net.Conn, r *http.Request) bool {
			const right = "HTTP/1.1 200 OK\nContent-Length: 5\n\nright"
			if r.URL.Path == "/second" {
				return say(conn, right)
			}
			defer close(sent)
			if !late {
				return say(conn, right+extra)
			}
			say(conn, right)
			<-read
			return say(conn, extra)
		})))
		mustFetch(t, o, get(t, "/first"))
		close(read)
		<-sent
		if _, body := mustFetch(t, o, get(t, "/second")); body != "right" {
			t.Errorf("late=%v: got %q", late, body)
		}
	}
}

func TestInterimResponsesAndTrailers(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		o := open(t, serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			w.Header().Set("Link", "</a>")
			w.WriteHeader(http.StatusEarlyHints)
			w.Header().Set("Trailer", "Echo")
			_, _ = w.Write(body)
			w.Header().Set("Echo", r.Trailer.Get("Sum"))
		}).Config)
		var interim string
		req := request(t.Context(), http.MethodPost, "/", iotest.OneByteReader(strings.NewReader("upload")))
		req.OnInterim = func(status int, f fields.List) { interim += fmt.Sprint(status, " ", f.Get("Link")) }
		req.TrailerNames, req.Trailer = []string{"Sum"}, func() fields.List { return fields.List{{Name: "Sum", Value: "6"}} }
		resp, body := mustFetch(t, o, req)
		if interim != "103 </a>" || body != "upload" || resp.Body.Trailer().Get("Echo") != "6" {
			t.Errorf("interim %q, body %q, trailer %v", interim, body, resp.Body.Trailer())
		}
	})
}

func TestUploadAndResponseFlowTogether(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		o := open(t, serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			control := http.NewResponseController(w)
			_ = control.EnableFullDuplex()
			for _ = control.Flush(); ; _ = control.Flush() {
				if _, err := io.CopyN(w, r.Body, 1); err != nil {
					return
				}
			}
		}).Config)
		upload, client := io.Pipe()
		defer client.Close()
		resp, err := request(t.Context(), http.MethodPost, "/", upload).to(o)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		wantEcho(t, client, resp.Body)
	})
}

func wantEcho(t *testing.T, to io.Writer, from io.Reader) {
	t.Helper()
	for _, sent := range []byte("abc") {
		got := []byte{sent}
		_, _ = to.Write(got)
		if _, err := io.ReadFull(from, got); err != nil || got[0] != sent {
			t.Fatalf("sent %q, got %q, %v", sent, got, err)
		}
	}
}

func TestSlowUploadIsNotATimeout(t *testing.T) {
	eachProtocolTimed(t, func(t *testing.T, protocol string) {
		s := serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		})
		s.Response = steady
		slow := io.MultiReader(pause(steady+brief), strings.NewReader("late"))
		if err := wantBody(open(t, s.Config), request(t.Context(), http.MethodPut, "/", slow), "late"); err != nil {
			t.Error(err)
		}
	})
}

// pause is an empty reader that takes its time.
type pause time.Duration

func (p pause) Read([]byte) (int, error) {
	time.Sleep(time.Duration(p))
	return 0, io.EOF
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestFailedUploads(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		release := make(chan struct{})
		defer close(release)
		s := serve(t, protocol, func(http.ResponseWriter, *http.Request) { <-release })
		broken := request(t.Context(), http.MethodPut, "/", iotest.ErrReader(io.ErrUnexpectedEOF))
		if _, _, err := fetch(open(t, s.Config), broken); !errors.Is(err, ErrRequestBody) {
			t.Errorf("the client's body broke: got %v, want ErrRequestBody", err)
		}
		s.Response = brief
		if _, _, err := fetch(open(t, s.Config), request(t.Context(), http.MethodPut, "/", endless{})); !errors.Is(err, ErrTimeout) {
			t.Errorf("the origin reads nothing: got %v, want ErrTimeout", err)
		}
	})
}

func TestExpectContinue(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		o := open(t, serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/refuse" {
				w.WriteHeader(http.StatusRequestEntityTooLarge)
				return
			}
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		}).Config)
		for target, want := range map[string]string{"/refuse": "", "/take": "upload"} {
			upload := strings.NewReader("upload")
			req := request(t.Context(), http.MethodPut, target, upload)
			req.Fields.Set("Expect", "100-continue")
			start := time.Now()
			// An origin that is slow to refuse is rightly sent the body.
			if _, body := mustFetch(t, o, req); body != want || want == "" && time.Since(start) < continueTimeout && upload.Len() == 0 {
				t.Errorf("%s: got %q, want %q and no byte sent unasked", target, body, want)
			}
		}
	})
}

func TestUpgradeGivesTheConnection(t *testing.T) {
	for _, protocol := range []string{"plain", "tls"} {
		o := open(t, serve(t, protocol, func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			say(conn, "HTTP/1.1 101 Switching Protocols\nUpgrade: echo\nConnection: Upgrade\n\n")
			_, _ = io.Copy(conn, conn)
			say(conn, "bye")
		}).Config)
		req := get(t, "/")
		req.Fields = fields.List{{Name: "Upgrade", Value: "echo"}, {Name: "Connection", Value: "Upgrade"}}
		resp, err := req.to(o)
		if err != nil {
			t.Fatal(err)
		}
		wantEcho(t, resp.Body.(TunnelBody), resp.Body)
		_ = resp.Body.(TunnelBody).CloseWrite()
		if rest, err := io.ReadAll(resp.Body); string(rest) != "bye" {
			t.Errorf("after a half close got %q, %v", rest, err)
		}
		resp.Body.Close()
	}
}

func TestUploadOutlivesItsContextOnceTheResponseIsWhole(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		received := make(chan string, 1)
		o := open(t, serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).EnableFullDuplex()
			w.Header().Set("Content-Length", "2")
			_, _ = io.WriteString(w, "ok")
			w.(http.Flusher).Flush()
			body, _ := io.ReadAll(r.Body)
			received <- string(body)
		}).Config)
		ctx, leave := context.WithCancel(t.Context())
		upload, client := io.Pipe()
		resp, err := request(ctx, http.MethodPut, "/", upload).to(o)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		_, _ = io.ReadFull(resp.Body, make([]byte, 2))
		leave()
		time.AfterFunc(brief, func() {
			_, _ = io.WriteString(client, "rest")
			client.Close()
		})
		resp.Body.AwaitUpload()
		if got := <-received; got != "rest" {
			t.Errorf("the origin got %q", got)
		}
	})
}
