package proxy

import (
	"net/http"

	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
	"github.com/scion-cache/scion-proxy/internal/serve/explain"
)

// Finding is one line of Inspect's answer. It is for people, and its words may change.
type Finding struct {
	Topic string `json:"topic"`
	Text  string `json:"text"`
}

// Inspect says what is stored for a GET's URL, or why nothing is. An empty Host
// stands for any. It changes nothing and asks no origin. An error says why the
// request would be refused.
func (p *Proxy) Inspect(in *http.Request) ([]Finding, error) {
	request := nethttp.Read(in)
	request.Secure = request.Secure || in.URL.Scheme == "https"
	lines, err := explain.Request(&p.service, p.store, *request)
	var findings []Finding
	for _, line := range lines {
		findings = append(findings, Finding(line))
	}
	return findings, err
}
