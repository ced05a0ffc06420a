package proxy_test

import (
	"errors"
	"io"
	"os"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func openEventStream(s *scenario.S, contentType string) (*scenario.Response, *scenario.Call) {
	s.Helper()
	client, call := s.Start("/events"), s.Origin.Next()
	call.Head(200, "Content-Type: "+contentType, chunked)
	call.Chunk("data: 1\n\n")
	return client.Next().Status(200).Reads("data: 1\n\n"), call
}

func openWebSocket(s *scenario.S) (*scenario.Conn, *scenario.Call) {
	s.Helper()
	client, call := s.Start("/socket", "Connection: Upgrade", "Upgrade: websocket"), s.Origin.Next()
	call.Head(101, "Connection: Upgrade", "Upgrade: websocket")
	client.Next().Status(101)
	return client, call
}

func TestDrainingEndsEventStreamsAndWaitsForTheRest(t *testing.T) {
	scenario.Each(t, named("text/event-stream", "Text/Event-Stream; charset=utf-8"), func(s *scenario.S, contentType string) {
		events, source := openEventStream(s, contentType)
		socket, peer := openWebSocket(s)
		download, file := s.Start("/file"), s.Origin.Next()
		file.Send(200, "01234", length(10))
		rest := download.Next().Reads("01234")
		late, lateSource := s.Start("/late"), s.Origin.Next()

		drained := s.Shutdown()
		wantEnd := func(stream *scenario.Response) {
			s.Helper()
			if _, err := io.Copy(io.Discard, stream.Stream()); errors.Is(err, os.ErrDeadlineExceeded) {
				s.Fatal("an event stream outlasted the start of draining")
			}
		}
		wantEnd(events)
		source.Abandoned()
		// One that begins only now must not hold the server either.
		lateSource.Head(200, "Content-Type: "+contentType, chunked)
		late.Closed()

		file.Write("56789")
		rest.Finish().Body(digits)
		peer.Write("x")
		socket.Reads("x")
		if len(drained) > 0 {
			s.Fatal("draining did not wait for the WebSocket")
		}
		peer.HangUp()
		socket.Close()
		s.Eventually("draining ends", func() bool { return len(drained) > 0 })
		s.Must(<-drained)
	})
}

// timedRequests returns how many requests the latency histogram holds.
func timedRequests(s *scenario.S) uint64 {
	s.Helper()
	registry := prometheus.NewPedanticRegistry()
	s.Must(registry.Register(s.Proxy().Collector()))
	families, err := registry.Gather()
	s.Must(err)
	var count uint64
	for _, family := range families {
		if family.GetName() == "scion_request_duration_seconds" {
			for _, series := range family.GetMetric() {
				count += series.GetHistogram().GetSampleCount()
			}
		}
	}
	return count
}

func TestLongLivedStreamsStayOutOfTheLatencyHistogram(t *testing.T) {
	scenario.Each(t, map[string]func(*scenario.S){
		"event stream": func(s *scenario.S) {
			events, source := openEventStream(s, "text/event-stream")
			source.Chunk("")
			events.Finish()
		},
		"WebSocket": func(s *scenario.S) {
			socket, peer := openWebSocket(s)
			peer.HangUp()
			socket.Close()
		},
	}, func(s *scenario.S, stream func(*scenario.S)) {
		// A request is logged once it has been timed.
		core, logs := observer.New(zap.InfoLevel)
		s.Config.AccessLog = zap.New(core)
		stream(s)
		s.Origin.Reply(200)
		s.Get("/").Status(200)
		s.Eventually("both requests have ended", func() bool { return logs.Len() == 2 })
		if got := timedRequests(s); got != 1 {
			s.Errorf("the histogram holds %d requests, want the plain one alone", got)
		}
	})
}
