package upstream

import (
	"io"
	"math"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func named(t *testing.T, name string) *site {
	return serve(t, "plain", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = io.WriteString(w, name+string(body))
	})
}

// firstInTurn makes the next request start at the first address.
func firstInTurn(o *Origin) *Origin {
	o.balancer.turn.Store(math.MaxUint32)
	return o
}

func answers(t *testing.T, o *Origin, n int) (all string) {
	for range n {
		_, body := mustFetch(t, o, get(t, "/"))
		all += body
	}
	return all
}

func TestAddressesTakeTurns(t *testing.T) {
	o := open(t, configFor(named(t, "a").Addresses[0], named(t, "b").Addresses[0], named(t, "c").Addresses[0]))
	if got := answers(t, firstInTurn(o), 6); got != "abcabc" {
		t.Errorf("got %q", got)
	}
}

func TestAnyRequestFailsOverIfItWasNeverSent(t *testing.T) {
	live := named(t, "live")
	// Nothing listens on a client's port, and no other process can take it.
	holder, err := net.Dial("tcp", live.Addresses[0])
	if err != nil {
		t.Fatal(err)
	}
	defer holder.Close()
	dead := holder.LocalAddr().String()
	o := firstInTurn(open(t, configFor(dead, live.Addresses[0])))
	if _, body := mustFetch(t, o, request(t.Context(), http.MethodPost, "/", strings.NewReader("+body"))); body != "live+body" {
		t.Errorf("got %q", body)
	}
	if health := o.Health(); health[0].Healthy || !health[1].Healthy || health[0].Address != dead {
		t.Errorf("health = %v", health)
	}
}

func TestOnlySafeRequestsAreRepeated(t *testing.T) {
	for fault, misbehave := range map[string]func(net.Conn){
		"hangs up": func(net.Conn) {},
		"stalls":   func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) },
	} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			var calls atomic.Int32
			bad := serveRaw(t, func(conn net.Conn, _ *http.Request) bool {
				calls.Add(1)
				misbehave(conn)
				return false
			})
			good := named(t, "b")
			config := configFor(bad, good.Addresses[0])
			config.Response, config.Now = brief, new(clock).now
			post := request(t.Context(), http.MethodPost, "/", nil)
			post.Fields.Set("Idempotency-Key", "1")
			if _, _, err := fetch(firstInTurn(open(t, config)), post); !MayHaveArrived(err) || good.opened.Load() != 0 {
				t.Fatalf("the POST gave %v, and must not be repeated", err)
			}
			config.Response = steady
			if got := answers(t, firstInTurn(open(t, config)), 4); got != "bbbb" || calls.Load() != 2 {
				t.Errorf("got %q after %d calls to the bad address, want one for the POST and one for all GETs", got, calls.Load())
			}
		})
	}
}

func TestKeptConnectionThatDies(t *testing.T) {
	for method, wantCalls := range map[string]int32{http.MethodGet: 2, http.MethodPost: 1, http.MethodDelete: 1} {
		var calls atomic.Int32
		o := open(t, configFor(serveRaw(t, func(conn net.Conn, r *http.Request) bool {
			if r.URL.Path == "/die" {
				calls.Add(1)
				return false
			}
			return say(conn, "HTTP/1.1 204 No Content\n\n")
		})))
		mustFetch(t, o, get(t, "/"))
		if _, _, err := fetch(o, request(t.Context(), method, "/die", nil)); err == nil || calls.Load() != wantCalls {
			t.Errorf("%s was sent %d times, want %d; error %v", method, calls.Load(), wantCalls, err)
		}
	}
}

func TestConnectionClosedWhileIdleFailsNoUpload(t *testing.T) {
	for _, protocol := range []string{"plain", "tls"} {
		s := serve(t, protocol, func(http.ResponseWriter, *http.Request) {})
		o := open(t, s.Config)
		mustFetch(t, o, get(t, "/"))
		s.server.CloseClientConnections()
		mustFetch(t, o, request(t.Context(), http.MethodPost, "/", strings.NewReader("x")))
		mustFetch(t, o, get(t, "/"))
		if n := s.opened.Load(); n != 2 {
			t.Errorf("%s: opened %d connections, want 2", protocol, n)
		}
	}
}

func TestHealthChecks(t *testing.T) {
	var sick [2]atomic.Bool
	config := configFor()
	for i, name := range []string{"a", "b"} {
		config.Addresses = append(config.Addresses, serve(t, "plain", func(w http.ResponseWriter, r *http.Request) {
			if r.RequestURI == "/health?deep" && r.Host == "example.com" && sick[i].Load() {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			_, _ = io.WriteString(w, name)
		}).Addresses[0])
	}
	config.HealthPath, config.HealthInterval, config.HealthTimeout = "/health?deep", 5*time.Millisecond, patience
	o := open(t, config)
	for _, step := range []struct {
		sick [2]bool
		want string
	}{
		{[2]bool{true, false}, "bbbb"},
		{[2]bool{true, true}, "abab"},
		{[2]bool{false, true}, "aaaa"},
		{[2]bool{false, false}, "abab"},
	} {
		sick[0].Store(step.sick[0])
		sick[1].Store(step.sick[1])
		eventually(t, "the checks follow the origins", func() bool {
			health := o.Health()
			return health[0].Healthy != step.sick[0] && health[1].Healthy != step.sick[1]
		})
		if got := answers(t, firstInTurn(o), 4); got != step.want {
			t.Errorf("with %v sick got %q, want %q", step.sick, got, step.want)
		}
	}
}
