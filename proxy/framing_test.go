package proxy_test

import (
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

// A server in front of the proxy may find the end of such a request elsewhere,
// so nothing after it on the connection can be trusted (RFC 9112 §6.1).
func TestRequestWithAmbiguousFramingEndsItsConnection(t *testing.T) {
	const (
		host = "Host: " + scenario.Host + "\r\n"
		next = "GET /next HTTP/1.1\r\n" + host + "Connection: close\r\n\r\n"
	)
	body := scenario.Chunk("hello") + scenario.Chunk("")
	heads := map[string]string{
		"length, then coding":     "POST /up HTTP/1.1\r\n" + length(len(body+next)) + "\r\n" + chunked,
		"coding, then length":     "POST /up HTTP/1.1\r\ntransfer-encoding: chunked\r\ncontent-length: 3",
		"both on a GET":           "GET /up HTTP/1.1\r\n" + length(0) + "\r\n" + chunked,
		"HTTP 1.0":                "POST /up HTTP/1.0\r\nConnection: keep-alive\r\n" + chunked,
		"HTTP 1.0, with a length": "POST /up HTTP/1.0\r\nConnection: keep-alive\r\n" + length(len(body)) + "\r\n" + chunked,
	}
	for name, before := range map[string]func(*scenario.Conn){
		"first":           func(*scenario.Conn) {},
		"after a hit":     func(c *scenario.Conn) { c.Request("GET", "/").Response().Hit() },
		"after an upload": func(c *scenario.Conn) { c.Request("POST", "/other", length(1)).Write("x").Response() },
	} {
		t.Run(name, func(t *testing.T) {
			scenario.Each(t, heads, func(s *scenario.S, head string) {
				s.SkipBridged()
				s.Origin.Reply(200, fresh)
				s.Get("/").Miss()
				client := s.Dial()
				before(client)
				s.Origin.Handle(func(c *scenario.Call) {
					if c.RequestURI != "/up" || c.Upload != "hello" {
						s.Errorf("the origin got %s with the body %q", c.RequestURI, c.Upload)
					}
					c.Reply(200)
				})
				answers := client.Write(head + "\r\n" + host + "\r\n" + body + next).Closed()
				if strings.Count(answers, "HTTP/1.") != 1 {
					s.Errorf("want one response and a close, got %q", answers)
				}
			})
		})
	}
}
