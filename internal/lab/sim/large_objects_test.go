package sim

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/selector"
)

func TestSelectorsStoreALargeFileThatAPinnedS3FIFORefuses(t *testing.T) {
	for name, smallSize := range map[string]int64{"free room": 5000, "a full cache": 150_000} {
		var requests []trace.Request
		for id := range uint64(10_500) {
			requests = append(requests, trace.Request{ID: 1 + id, Size: smallSize})
		}
		file := trace.Request{ID: 0, Size: 300e6}
		job := Job{Trace: trace.FromSlice(name, append(requests, file, file, file)), Capacity: 1 << 30, Warmup: 10_502}
		for _, mode := range SelectorNames() {
			job.Contender = Selector(mode, selector.Config{Mode: selector.Mode(mode)})
			if run(t, job).All.Misses != 0 {
				t.Errorf("with %s, %s misses the third request", name, mode)
			}
		}
		job.Contender = Selector("pinned", selector.Config{Policy: "s3fifo"})
		if run(t, job).All.Misses != 1 {
			t.Errorf("with %s, a pinned s3fifo stores the file", name)
		}
	}
}
