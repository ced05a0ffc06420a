//go:build !linux

package hugepage

import (
	"errors"
	"time"
)

type collapser struct{}

func newCollapser() (*collapser, error)          { return nil, errors.ErrUnsupported }
func (*collapser) close()                        {}
func (*collapser) due() bool                     { return false }
func (*collapser) pass(func(time.Duration) bool) {}
