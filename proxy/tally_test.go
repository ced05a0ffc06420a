package proxy_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestResponsesAreCountedByTheStatusThatTheClientGot(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, etag)
		s.Get("/").Miss()
		s.Get("/").Hit()
		s.Get("/", `If-None-Match: "v1"`).Status(304)
		s.Origin.Reply(404, fresh)
		s.Get("/gone").Miss()
		s.Get("/gone").Hit()
		s.Origin.Reply(999)
		s.Get("/odd").Status(999)
		s.Origin.Reply(500, "Connection: close")
		s.Get("/broken").Status(500)
		s.Origin.Down()
		s.Get("/cold").Status(502)

		want := map[string]uint64{"1xx": 0, "2xx": 2, "3xx": 1, "4xx": 2, "5xx": 3}
		for class, n := range want {
			if got := metric(s, "scion_responses_total", class); got != int(n) {
				s.Errorf("%d responses of class %s, want %d", got, class, n)
			}
		}

		gone, leave := context.WithCancel(context.Background())
		leave()
		s.Proxy().ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(gone, http.MethodGet, "/left", nil))
		status := s.Proxy().Status()
		if d := cmp.Diff(want, status.Responses); d != "" || status.Requests["error"] != 2 {
			s.Errorf("after a client left unanswered: %d errors\n%s", status.Requests["error"], d)
		}
	})
}

func TestMissReasonsAreCountedByBytesToo(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh)
		s.Get("/kept").Miss()
		s.Get("/kept").Hit()
		s.Origin.Reply(200, "Cache-Control: no-store")
		s.Get("/refused")

		status := s.Proxy().Status()
		kept, refused := status.MissReasonBytes["uri-miss"], status.MissReasonBytes["no-store"]
		if kept == 0 || refused == 0 || kept+refused != status.OriginBytes {
			s.Errorf("%d bytes came from the origin, and the reasons have %v", status.OriginBytes, status.MissReasonBytes)
		}
		if got := metric(s, "scion_miss_reason_bytes_total", "no-store"); got != int(refused) {
			s.Errorf("the metric has %d bytes, want %d", got, refused)
		}
	})
}
