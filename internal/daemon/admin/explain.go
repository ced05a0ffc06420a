package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/proxy"
)

// Question is the body of /v1/explain. It is no query, because its headers may hold a cookie.
type Question struct {
	// URL may be a bare path, which stands for every host.
	URL string `json:"url"`
	// Headers are written "Name: value".
	Headers []string `json:"headers,omitempty"`
}

type explainAnswer struct {
	Findings []proxy.Finding `json:"findings"`
}

func (a explainAnswer) complete() bool { return len(a.Findings) > 0 }

// Request returns the GET that is asked about.
func (q Question) Request() (*http.Request, error) {
	text, _, _ := strings.Cut(strings.TrimSpace(q.URL), "#")
	u, err := url.ParseRequestURI(text)
	if err != nil || !strings.HasPrefix(text, "/") && (u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		return nil, fmt.Errorf("%.200q is not a URL such as https://example.com/page, or a path such as /page", q.URL)
	}
	request := &http.Request{Method: http.MethodGet, URL: u, Host: u.Host, Header: http.Header{}}
	return request, AddHeaders(request, q.Headers)
}

// AddHeaders adds lines such as "Accept: text/html" to a request.
func AddHeaders(request *http.Request, lines []string) error {
	for _, line := range lines {
		name, value, found := strings.Cut(line, ":")
		switch value = strings.TrimSpace(value); {
		case !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value):
			return fmt.Errorf("--header: %q is not 'Name: value'", line)
		case strings.EqualFold(name, "Host"):
			request.Host = value
		default:
			request.Header.Add(name, value)
		}
	}
	return nil
}

func (h *Handler) explain(w http.ResponseWriter, r *http.Request) {
	var question Question
	body := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBodySize))
	body.DisallowUnknownFields()
	if err := body.Decode(&question); err != nil {
		writeFailure(w, fmt.Errorf(`a question is one JSON object, such as {"url": "/index.html"}: %w`, err))
		return
	}
	request, err := question.Request()
	if err != nil {
		writeFailure(w, err)
		return
	}
	findings, err := h.daemon.Inspect(request)
	if err != nil {
		writeFailure(w, err)
		return
	}
	if hint := h.daemon.PurgeHint(proxy.Purge{URL: question.URL}); hint != "" {
		findings = append(findings, proxy.Finding{Topic: "hint", Text: hint})
	}
	writeJSON(w, http.StatusOK, explainAnswer{findings})
}

// Explain asks what the node holds for a URL.
func (n Node) Explain(ctx context.Context, token string, question Question) ([]proxy.Finding, error) {
	body, err := json.Marshal(question)
	if err != nil {
		return nil, err
	}
	answer, err := ask[explainAnswer](ctx, n, token, http.MethodPost, explainPath, body)
	return answer.Findings, err
}
