package httpcache

import (
	"net/http"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Describe runs on every miss and pass, so a refusal must cost no memory.
func TestDescribeAllocatesOnlyWhatIsStored(t *testing.T) {
	for lines, want := range map[string]float64{
		"Cache-Control: private, max-age=0":        0,
		"Cache-Control: max-age=60\nSet-Cookie: a": 0,
		"Content-Type: text/html":                  0,
		"Cache-Control: public, max-age=60":        1,
	} {
		response := Response{Status: 200, Fields: fields.FromHeader(header(lines)), Sent: epoch, Arrived: epoch}
		StampDate(&response.Fields, epoch)
		request, overrides := http.Header{}, new(Overrides)
		if got := testing.AllocsPerRun(10, func() { Describe(request, response, overrides) }); got > want {
			t.Errorf("%q: %v allocations, want %v", lines, got, want)
		}
	}
}
