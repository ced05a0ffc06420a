package e2e

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestALiveReplayHasTheHitRatioThatPlanPredicts(t *testing.T) {
	path := replayGenerated(t, 5000)
	// The limit puts the advice where the curve is steep, and LRU far behind.
	planned := testbin.Run(t, "replayer", "plan", path, "--max-memory", "4MiB", "--max-disk", "0")
	command := regexp.MustCompile(`(?m)^ +scion-proxy --origin \S+ (.*)$`).FindStringSubmatch(planned.Stdout)
	ratio := regexp.MustCompile(`hit\sratio:\s(\d\.\d+)`).FindStringSubmatch(planned.Stdout)
	if command == nil || ratio == nil {
		t.Fatalf("replayer plan: %+v", planned)
	}
	predicted, err := strconv.ParseFloat(ratio[1], 64)
	if err != nil {
		t.Fatal(err)
	}
	s := replayStart(t, testbin.StartOrigin(t), strings.Fields(command[1])...)
	live := *s.run(path, "--concurrency", "1", "--origin", s.origin.URL).HitRatio
	lru := replaySimulate(t, path, "--capacity", "4MiB", "--policy", "lru")["lru"]
	t.Logf("live %.4f, predicted %.3f, LRU %.4f", live, predicted, lru)
	if math.Abs(live-predicted) > 0.01 || predicted-lru < 0.02 {
		t.Error("the live hit ratio is not the predicted one, or this trace cannot tell it from LRU's")
	}
}
