package proxy_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestLogThatBlocksAtASwitchStopsNoRequest(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		var blocked atomic.Bool
		core, _ := observer.New(zap.InfoLevel)
		s.Config.Logger = zap.New(core, zap.Hooks(func(entry zapcore.Entry) error {
			if strings.Contains(entry.Message, "switched") {
				blocked.Store(true)
				<-s.Context().Done()
			}
			return nil
		}))
		// Objects on either side of the threshold in turn make the selector switch.
		const window = 20
		s.Config.Window, s.Config.Threshold = window, kib
		for round, size := range []int{10, 4 * kib, 10} {
			s.Origin.Send(200, noise(size), fresh)
			for i := range 4 * window {
				s.Get(fmt.Sprint("/", round, "/", i%window)).Status(200)
			}
		}
		s.Eventually("the log blocks", blocked.Load)
		s.Get("/new").Miss()
		s.Get("/new").Hit()
		s.Upload("POST", "/new", "x").Status(200)
		if len(s.Proxy().Status().Switches) == 0 {
			s.Error("the status shows no switch")
		}
	})
}
