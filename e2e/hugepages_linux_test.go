package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func hugeMiB(t *testing.T, p *testbin.Proxy) int {
	smaps := writtenText(fmt.Sprintf("/proc/%d/smaps_rollup", p.Pid()))
	match := regexp.MustCompile(`AnonHugePages: +(\d+) kB`).FindStringSubmatch(smaps)
	if match == nil {
		t.Fatalf("no AnonHugePages in %q", smaps)
	}
	kib, _ := strconv.Atoi(match[1])
	return kib >> 10
}

// needHugePagesOnRequest skips unless the kernel gives one when asked, and only then.
func needHugePagesOnRequest(t *testing.T) {
	mode, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/enabled")
	if !strings.Contains(string(mode), "[madvise]") || os.Getpagesize() != 4096 {
		t.Skip("needs transparent huge pages of 2 MiB in madvise mode")
	}
	sample, err := unix.Mmap(-1, 0, 64<<20, unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_POPULATE)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(sample) }()
	if err := unix.Madvise(sample, unix.MADV_COLLAPSE); err != nil {
		t.Skipf("the kernel gives no huge pages: %v", err)
	}
}

func TestTheCacheMovesOntoHugePagesUnlessToldNotTo(t *testing.T) {
	if testbin.Race() {
		t.Skip("the race detector's own memory would be counted")
	}
	needHugePagesOnRequest(t)
	o := testbin.StartOrigin(t)
	fill := func(p *testbin.Proxy) *testbin.Proxy {
		for id := range uint64(32) {
			fetch(t, p.URL+origin.Path(id, 1<<20))
		}
		return p
	}
	file := writeConfig(t, "origin: %s\ndisable_huge_pages: true", o.URL)
	disabled := fill(testbin.StartProxy(t, "--config", file))
	usual := fill(testbin.StartProxy(t, "--origin", o.URL))

	testbin.Eventually(t, "huge pages by default", func() bool { return hugeMiB(t, usual) >= 16 })
	if got := hugeMiB(t, disabled); got >= 8 {
		t.Errorf("%d MiB are huge although that is disabled", got)
	}
	writeText(t, file, "origin: "+o.URL)
	disabled.Signal(syscall.SIGHUP)
	testbin.Eventually(t, "huge pages after a reload", func() bool { return hugeMiB(t, disabled) >= 16 })
}
