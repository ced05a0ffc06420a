package hugepage

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

func start(t *testing.T) *collapser {
	c, err := newCollapser()
	if err != nil {
		t.Skipf("needs huge pages: %v", err)
	}
	t.Cleanup(c.close)
	return c
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// region is a mapping of its own, on small pages that are all resident.
type region struct {
	t     *testing.T
	bytes []byte
}

func mapRegion(t *testing.T, pages int) region {
	reserved, err := unix.Mmap(-1, 0, (pages+2)*pageSize, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Munmap(reserved)) })
	skip := pageSize - int(address(reserved)%pageSize)
	r := region{t, reserved[skip : skip+pages*pageSize]}
	must(t, unix.Mprotect(r.bytes, unix.PROT_READ|unix.PROT_WRITE))
	r.write()
	// A kernel that gave huge pages by itself splits them for this.
	for page := range pages {
		r.release(page * pageSize)
	}
	r.write()
	return r
}

func address(b []byte) uintptr { return uintptr(unsafe.Pointer(&b[0])) }

func (r region) write() {
	for i := 0; i < len(r.bytes); i += smallSize {
		r.bytes[i] = byte(i/smallSize) | 1
	}
}

// release gives back one small page, as Go's scavenger does.
func (r region) release(at int) {
	must(r.t, unix.Madvise(r.bytes[at:at+smallSize], unix.MADV_DONTNEED))
}

func (r region) size(field string) int {
	smaps, err := os.ReadFile("/proc/self/smaps")
	must(r.t, err)
	match := regexp.MustCompile(fmt.Sprintf(`(?ms)^%x-.*?^%s: +(\d+) kB`, address(r.bytes), field)).FindSubmatch(smaps)
	if match == nil {
		r.t.Fatalf("no %s for the region in:\n%s", field, smaps)
	}
	kib, err := strconv.Atoi(string(match[1]))
	must(r.t, err)
	return kib << 10
}

// settle tries again where the kernel found a page busy.
func (r region) settle(c *collapser, huge int) {
	for range 100 {
		if !c.visit(address(r.bytes), address(r.bytes)+uintptr(len(r.bytes)), tireless) {
			r.t.Skip("the kernel has no huge page to give")
		}
		if r.size("AnonHugePages") >= huge {
			break
		}
	}
}

func tireless(time.Duration) bool { return true }

func TestOnlyWhollyResidentRangesMove(t *testing.T) {
	c, r := start(t), mapRegion(t, 6)
	holes := map[int]bool{pageSize: true, 3*pageSize - smallSize: true, 4*pageSize + 7*smallSize: true}
	for at := range holes {
		r.release(at)
	}
	before := r.size("Rss")

	r.settle(c, 3*pageSize)
	if huge, after := r.size("AnonHugePages"), r.size("Rss"); huge != 3*pageSize || after != before {
		t.Errorf("%d bytes are huge, want %d; %d are resident, and %d were", huge, 3*pageSize, after, before)
	}
	for i := 0; i < len(r.bytes); i += smallSize {
		if !holes[i] && r.bytes[i] != byte(i/smallSize)|1 {
			t.Fatalf("byte %d changed", i)
		}
	}

	r.write()
	r.settle(c, len(r.bytes))
	if huge := r.size("AnonHugePages"); huge != len(r.bytes) {
		t.Errorf("with the holes filled, %d of %d bytes are huge", huge, len(r.bytes))
	}
}

// Most kernels answer the read with the shared page of zeros, some with a real one.
func TestAHoleThatWasReadTakesNoMoreMemory(t *testing.T) {
	c, r := start(t), mapRegion(t, 2)
	r.release(0)
	if r.bytes[0] != 0 {
		t.Fatal("a released page kept its content")
	}
	before := r.size("Rss")
	r.settle(c, pageSize)
	if after := r.size("Rss"); after != before {
		t.Errorf("%d bytes are resident, and %d were", after, before)
	}
}

func TestMemoryThatOptedOutStaysSmall(t *testing.T) {
	c, r := start(t), mapRegion(t, 2)
	must(t, unix.Madvise(r.bytes, unix.MADV_NOHUGEPAGE))
	finished := c.visit(address(r.bytes), address(r.bytes)+uintptr(len(r.bytes)), tireless)
	if huge := r.size("AnonHugePages"); !finished || huge != 0 {
		t.Errorf("finished %v, with %d bytes huge", finished, huge)
	}
}

func TestAPassThatIsStoppedStaysDue(t *testing.T) {
	c := start(t)
	mapRegion(t, 3*stepSize/pageSize)
	rests := 0
	c.pass(func(time.Duration) bool { rests++; return false })
	if rests > 1 || c.faults != 0 {
		t.Errorf("it rested %d times, and counts %d faults as dealt with", rests, c.faults)
	}
}

func TestOnlyNewFaultsMakeAPassDue(t *testing.T) {
	c := start(t)
	if c.faults = pageFaults(); c.due() {
		t.Error("due with nothing new")
	}
	r := mapRegion(t, 1)
	for range pageSize / smallSize {
		r.release(0)
		r.bytes[0] = 1
	}
	if !c.due() {
		t.Error("not due after a huge page's worth of faults")
	}
}

func TestMaintainEndsWithItsContext(t *testing.T) {
	start(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	must(t, Maintain(ctx, func() bool { return true }))
}
