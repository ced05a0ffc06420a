package proxy_test

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestUnansweredChangeInvalidates(t *testing.T) {
	scenario.Each(t, map[string]func(*scenario.Conn, *scenario.Call){
		"the client leaves":     func(client *scenario.Conn, _ *scenario.Call) { client.Close() },
		"the origin hangs up":   func(_ *scenario.Conn, call *scenario.Call) { call.HangUp() },
		"the answer is garbage": func(_ *scenario.Conn, call *scenario.Call) { call.Write("done\r\n\r\n") },
	}, func(s *scenario.S, interrupt func(*scenario.Conn, *scenario.Call)) {
		s.Origin.Send(200, "old", fresh)
		s.Get("/a").Miss()
		s.Get("/b").Miss()
		s.Origin.Hold()
		client := s.Dial().Request("PUT", "/a", length(3)).Write("new")
		call := s.Origin.Next()
		call.Reads("new")
		s.Origin.Send(200, "new", fresh)
		interrupt(client, call)
		s.Eventually("the old body is gone", func() bool { return s.Get("/a").Text == "new" })
		s.Get("/b").Hit()
	})
}

func TestChangeThatWasNeverSentInvalidatesNothing(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Limits.OriginConnections, s.Config.Timeouts.Connect = 1, steady
		s.Origin.Reply(200, fresh)
		s.Get("/a").Miss()
		s.Origin.Hold()
		s.Start("/slow")
		s.Origin.Next()
		s.Do("DELETE", "/a").Status(503)
		s.Get("/a").Hit()
	})
}
