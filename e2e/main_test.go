// Package e2e tests the real programs together, over loopback sockets.
package e2e

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestMain(m *testing.M) { testbin.Main(m) }
