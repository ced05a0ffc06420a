//go:build !linux

package filecopy

import (
	"errors"
	"os"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

const supported = false

func write(store.Body) (*os.File, error) { return nil, errors.ErrUnsupported }
