package listen

import (
	"net"
	"net/http"
	"testing"
	"time"
)

func TestConnectionsBeyondTheLimitAreClosed(t *testing.T) {
	const limit = 100
	server := &http.Server{}
	NewServer(server, nil, limit)
	accepted := func() bool {
		conn, _ := net.Pipe()
		server.ConnState(conn, http.StateNew)
		return conn.SetDeadline(time.Time{}) == nil
	}
	for i := range limit + 1 {
		if accepted() != (i < limit) {
			t.Fatalf("connection %d of at most %d", i+1, limit)
		}
	}
	server.ConnState(nil, http.StateClosed)
	server.ConnState(nil, http.StateClosed)
	if !accepted() {
		t.Error("a closed connection made no room")
	}
}
