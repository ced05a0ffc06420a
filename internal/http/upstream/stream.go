package upstream

import (
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// StreamKind says whether a response is long-lived. A stream may be silent for
// as long as both sides keep it open, and takes none of Config.Connections.
type StreamKind uint8

const (
	// NoStream is an ordinary response.
	NoStream StreamKind = iota
	// EventStream has no natural end, and its client reconnects if it is ended.
	EventStream
	// RPCStream is a gRPC call, which may be silent in either direction.
	RPCStream
	// Tunnel is the connection after a 101.
	Tunnel
)

// StreamOf returns the kind of stream that a request or response with this Content-Type is.
func StreamOf(contentType string) StreamKind {
	mediaType, _, _ := strings.Cut(contentType, ";")
	mediaType, _, _ = strings.Cut(trimSpace(mediaType), "+")
	switch {
	case httpcache.IsEventStream(contentType):
		return EventStream
	case fields.OneOf(mediaType, "application/grpc", "application/grpc-web", "application/grpc-web-text", "application/connect"):
		return RPCStream
	}
	return NoStream
}
