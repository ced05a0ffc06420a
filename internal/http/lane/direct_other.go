//go:build !(linux && (amd64 || arm64))

package lane

import (
	"errors"
	"os"
)

// Elsewhere the lane reads and writes through net.Conn.
type (
	directSocket  struct{}
	directVectors struct{}
)

func (*directSocket) open(*conn)                              {}
func (*directSocket) sendFile(*os.File, *int64, int64) error  { return errors.ErrUnsupported }
func (*directSocket) limitUnsent()                            {}
func (*directSocket) usable() bool                            { return false }
func (*directSocket) readAndAnswer() error                    { return errors.ErrUnsupported }
func (*directSocket) send([][]byte, *directVectors, bool) int { return 0 }
