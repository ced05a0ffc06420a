//go:build !(linux && (amd64 || arm64))

package lane

import "errors"

// Elsewhere the lane reads and writes through net.Conn.
type (
	directSocket  struct{}
	directBuffers struct{}
)

func (*directSocket) open(*conn)                          {}
func (*directSocket) usable() bool                        { return false }
func (*directSocket) pump() error                         { return errors.ErrUnsupported }
func (*directSocket) send([]byte, [][]byte) (int64, bool) { return 0, false }
