package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestNameThatMovesIsFollowed(t *testing.T) {
	scenario.Each(t, named("reload", "failed dial"), func(s *scenario.S, occasion string) {
		o := newNamedOrigin(s)
		o.pointTo(o.ips[0])
		s.Get("/").Body("0")
		o.pointTo(o.ips[1])
		if occasion == "reload" {
			s.Reload()
			s.Eventually("the new address answers", func() bool {
				_, body := plainGet(s, "/")
				return body == "1"
			})
		} else {
			o.servers[0].Close()
		}
		s.Upload("POST", "/", "x").Body("1")
		s.Get("/").Body("1")
	})
}

func plainGet(s *scenario.S, target string) (status int, body string) {
	r := s.Start(target, "Connection: close").Next()
	text, err := io.ReadAll(r.Stream())
	s.Must(err)
	return r.Code, string(text)
}

func TestAddressesOfANameShareTheLoad(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		o := newNamedOrigin(s)
		o.pointTo(o.ips[:]...)
		var answers string
		for range 10 {
			_, body := plainGet(s, "/")
			answers += body
		}
		if strings.Count(answers, "0") != 5 {
			s.Fatalf("the machines answered in the order %s", answers)
		}
		o.servers[0].Close()
		for range 4 {
			s.Upload("POST", "/", "x").Body("1")
		}
		if isUp(s, o.ips[0].String()+":"+o.port) || !isUp(s, o.name+":"+o.port) {
			s.Errorf("health = %v, want the one address down and the name up", s.Proxy().Status().Origins)
		}
	})
}

func TestAnswerOnAKeptConnectionMarksAnAddressUp(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		arrived, release := make(chan struct{}), make(chan struct{})
		server := newHTTPOrigin(s, func(_ http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/slow" {
				close(arrived)
				<-release
			}
		})
		useOrigin(s, startOrigin(s, server, "plain"))
		address := server.Listener.Addr().String()
		slow := s.Start("/slow")
		<-arrived
		server.Listener.Close()
		status, _ := plainGet(s, "/other")
		wasUp := isUp(s, address)
		close(release)
		slow.Response().Status(200)
		s.Get("/").Status(200)
		if status != 502 || wasUp || metric(s, "scion_origin_up") != 1 {
			s.Errorf("the failed dial gave %d and up=%t, and then the health is %v", status, wasUp, s.Proxy().Status().Origins)
		}
	})
}

func TestAddressThatHangsIsAvoidedAndReported(t *testing.T) {
	cases := map[string]string{"miss": "GET", "pass": "DELETE", "upload": "POST"}
	scenario.EachTimed(t, cases, func(s *scenario.S, method string) {
		core, logs := observer.New(zap.WarnLevel)
		s.Config.Logger = zap.New(core)
		hanging, working := s.Origin, s.NewOrigin()
		hanging.Handle(func(*scenario.Call) {})
		working.Reply(200)
		useOrigin(s, proxy.Origin{URL: "http://site.test", Addresses: []string{hanging.Addr, working.Addr}})
		client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: steady / 3}
		send := func(n int) {
			var body io.Reader
			if method == "POST" {
				body = strings.NewReader("x")
			}
			req, err := http.NewRequest(method, fmt.Sprint("http://", s.Addr(), "/", n), body)
			s.Must(err)
			if resp, err := client.Do(req); err == nil {
				resp.Body.Close()
			}
		}
		for n := range 4 {
			send(n)
		}
		s.Eventually("the address is down", func() bool { return !isUp(s, hanging.Addr) })
		for n := range 6 {
			s.Get(fmt.Sprint("/later", n)).Status(200)
		}
		hanging.Called(2)
		s.Eventually("the log says so", func() bool {
			return logs.FilterMessage("origin address is down").FilterField(zap.String("address", hanging.Addr)).Len() == 1
		})
	})
}

func TestHealthSurvivesAReload(t *testing.T) {
	scenario.Each(t, named("new address", "ca", "timeout"), func(s *scenario.S, change string) {
		// After the first check, none ends during the scenario.
		var checks atomic.Int32
		sick, well, added := s.Origin, s.NewOrigin(), s.NewOrigin()
		sick.Handle(func(c *scenario.Call) {
			if c.URL.Path != "/health" || checks.Add(1) == 1 {
				c.Reply(503)
			}
		})
		well.Reply(200)
		added.Reply(200)
		origin := proxy.Origin{
			URL: "http://site.test", Addresses: []string{sick.Addr, well.Addr},
			Health: proxy.HealthCheck{Path: "/health", Interval: time.Hour, Timeout: time.Hour},
		}
		if change == "ca" {
			origin.CA = startOrigin(s, newHTTPOrigin(s, nil), "tls").CA
		}
		useOrigin(s, origin)
		s.Eventually("the check fails", func() bool { return !isUp(s, sick.Addr) })
		switch change {
		case "new address":
			origin.Addresses = append(origin.Addresses, added.Addr)
		case "timeout":
			origin.Timeouts.Response = time.Minute
		}
		useOrigin(s, origin)
		s.Reload()
		for range 6 {
			s.Get("/").Status(200)
		}

		origin.Health = proxy.HealthCheck{}
		useOrigin(s, origin)
		s.Reload()
		if !isUp(s, sick.Addr) {
			s.Error("the address stays down for a check that is no longer made")
		}
	})
}

func TestRequestIsRepeatedOnceAndEachTryCounts(t *testing.T) {
	cases := map[string]func(*scenario.Call){"times out": func(*scenario.Call) {}, "hangs up": (*scenario.Call).HangUp}
	scenario.EachTimed(t, cases, func(s *scenario.S, misbehave func(*scenario.Call)) {
		origins := []*scenario.Origin{s.Origin, s.NewOrigin(), s.NewOrigin(), s.NewOrigin()}
		origin := proxy.Origin{URL: "http://site.test", Timeouts: proxy.Timeouts{Response: brief}}
		for _, o := range origins {
			o.Handle(misbehave)
			origin.Addresses = append(origin.Addresses, o.Addr)
		}
		useOrigin(s, origin)
		s.Start("/").Fails()
		s.Eventually("two origins have the request", func() bool {
			return origins[0].Count()+origins[1].Count()+origins[2].Count()+origins[3].Count() == 2
		})
		if counted := metric(s, "scion_origin_requests_total"); counted != 2 {
			s.Errorf("%d tries were counted, want 2", counted)
		}
	})
}
