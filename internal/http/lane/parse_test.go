package lane

import (
	"bufio"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

const browser = "GET /a/b%20c?d=%zz HTTP/1.1\r\nhost: Example.com:8080\r\nConnection: Keep-Alive\r\nUser-Agent: Mozilla/5.0 (X11; Linux x86_64)\r\n" +
	"Accept-Encoding: gzip, deflate, br, zstd\r\nCookie: a=1; b=\xc3\xa9\r\ncookie:c=2  \r\nEmpty:\r\nPragma: no-cache\r\nCache-Control: no-cache\r\n\r\n"

var foreigners = []string{
	"POST / HTTP/1.1\r\nHost: h\r\n\r\n",
	"get / HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET / HTTP/1.0\r\nHost: h\r\n\r\n",
	"GET  / HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET /a b HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET /%zz HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET /%a HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET /#f HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET http://h/ HTTP/1.1\r\nHost: h\r\n\r\n",
	"\r\nGET / HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET / HTTP/1.1\nHost: h\n\n",
	"GET / HTTP/1.1\r\nHost: h\r\n\n",
	"GET / HTTP/1.1\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nHost: h\r\n\r\n",
	"GET / HTTP/1.1\r\nHost:\r\nHost: h\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a/b\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nContent-Length: 0\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nContent-Length : 5\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\ntransfer-ENCODING: chunked\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nA: 1\r\n folded: 2\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nA: a long value\rContent-Length: 5\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nA: \x00\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nConnection: close, A\r\n\r\n",
	"CONNECT / HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nConnection: keep-alive, A\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nUpgrade: websocket\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nExpect: 100-continue\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nPragma: no-cache\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\n" + strings.Repeat("A: 1\r\n", maxFields+1) + "\r\n",
}

func TestParse(t *testing.T) {
	var r request
	for cut := range len(browser) {
		if v, _ := r.parse(browser[:cut]); v != incomplete {
			t.Fatalf("verdict %d on %q", v, browser[:cut])
		}
	}
	if v, n := r.parse(browser + "GET"); v != plain || n != len(browser) {
		t.Fatalf("verdict %d, length %d", v, n)
	}
	for _, input := range foreigners {
		if v, _ := r.parse(input); v != foreign {
			t.Errorf("verdict %d on %q", v, input)
		}
	}
}

// FuzzParse checks that net/http reads whatever the lane accepts the same way, to the same end.
func FuzzParse(f *testing.F) {
	f.Add(browser + browser)
	f.Add("DELETE /a HTTP/1.1\r\nHost: h\r\nConnection: Close\r\n\r\n")
	for _, input := range foreigners {
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input string) {
		var r request
		v, length := r.parse(input)
		if v != plain {
			return
		}
		source := bufio.NewReader(strings.NewReader(input))
		want, err := http.ReadRequest(source)
		if err != nil {
			t.Fatal(err)
		}
		if rest, _ := io.ReadAll(source); string(rest) != input[length:] || want.Body != http.NoBody || want.Close != r.close {
			t.Fatalf("net/http ends the request elsewhere, or the connection: %+v", want)
		}
		if r.Method != want.Method || r.Target != want.RequestURI || r.Host != want.Host {
			t.Fatalf("%s %s on %s, but net/http says %+v", r.Method, r.Target, r.Host, want)
		}
		lines := 0
		for name, values := range want.Header {
			if lines += len(values); !slices.Equal(r.Fields.Values(name), values) {
				t.Fatalf("%s is %q, but net/http says %q", name, r.Fields.Values(name), values)
			}
		}
		if lines != len(r.Fields) {
			t.Fatalf("%d lines, but net/http has %d", len(r.Fields), lines)
		}
	})
}
