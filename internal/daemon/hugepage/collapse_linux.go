package hugepage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	// pageSize is that of a huge page where small ones have smallSize. Beside
	// larger small pages, huge ones are too large to copy without a stall.
	pageSize  = 2 << 20
	smallSize = 4 << 10
	// stepSize is the most that is copied between two rests.
	stepSize = 4 * pageSize

	// An entry of /proc/self/pagemap describes one small page. Present alone
	// would also hold for the shared page of zeros, which takes no memory.
	entrySize = 8
	resident  = 1<<63 | 1<<56
)

type collapser struct {
	pagemap *os.File
	entries [pageSize / smallSize * entrySize]byte
	// faults is the process's count at the start of the last pass that left nothing undone.
	faults int64
}

func newCollapser() (*collapser, error) {
	if os.Getpagesize() != smallSize {
		return nil, errors.New("the kernel's pages are not 4 KiB")
	}
	// MADV_COLLAPSE would overrule the machine's owner.
	mode, err := os.ReadFile("/sys/kernel/mm/transparent_hugepage/enabled")
	if err != nil || strings.Contains(string(mode), "[never]") {
		return nil, errors.New("transparent huge pages are off")
	}
	if err := collapse(0, 0); err != nil {
		return nil, fmt.Errorf("MADV_COLLAPSE, which came with Linux 6.1: %w", err)
	}
	pagemap, err := os.Open("/proc/self/pagemap")
	if err != nil {
		return nil, err
	}
	return &collapser{pagemap: pagemap}, nil
}

func (c *collapser) close() { c.pagemap.Close() }

// due spares a settled process the passes: memory becomes resident only by faults.
func (c *collapser) due() bool { return pageFaults()-c.faults >= pageSize/smallSize }

func pageFaults() int64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // It fails only for a bad argument.
	return int64(usage.Minflt + usage.Majflt)    //nolint:unconvert // They are int32 on some systems.
}

// pass visits all anonymous memory. After each step it tells rest how long
// that took, and stops if rest reports false. A pass that stops, or finds no
// free file descriptor or huge page, stays due.
func (c *collapser) pass(rest func(time.Duration) bool) {
	faults := pageFaults()
	self, err := procfs.Self()
	if err != nil {
		return
	}
	mappings, err := self.ProcMaps()
	if err != nil {
		return
	}
	for _, m := range mappings {
		if m.Inode == 0 && m.Perms.Write && m.Perms.Private && !c.visit(m.StartAddr, m.EndAddr, rest) {
			return
		}
	}
	c.faults = faults
}

func (c *collapser) visit(start, end uintptr, rest func(time.Duration) bool) (finished bool) {
	start, end = (start+pageSize-1)&^(pageSize-1), end&^(pageSize-1)
	for ; start < end; start += stepSize {
		began := time.Now()
		if !c.step(start, min(start+stepSize, end)) || !rest(time.Since(began)) {
			return false
		}
	}
	return true
}

func (c *collapser) step(start, end uintptr) (finished bool) {
	for ; start < end; start += pageSize {
		// The other errors concern this range alone: it is in use, or opted out.
		if c.allResident(start) && isShortage(collapse(start, pageSize)) {
			return false
		}
	}
	return true
}

func (c *collapser) allResident(start uintptr) bool {
	if _, err := c.pagemap.ReadAt(c.entries[:], int64(start/smallSize*entrySize)); err != nil {
		return false
	}
	for i := 0; i < len(c.entries); i += entrySize {
		if binary.NativeEndian.Uint64(c.entries[i:])&resident != resident {
			return false
		}
	}
	return true
}

// isShortage reports whether the machine, or the cgroup, had no huge page to give.
func isShortage(err error) bool { return errors.Is(err, unix.ENOMEM) || errors.Is(err, unix.EBUSY) }

// collapse is quick for a range that is huge already.
func collapse(start, length uintptr) error {
	if _, _, errno := unix.Syscall(unix.SYS_MADVISE, start, length, unix.MADV_COLLAPSE); errno != 0 {
		return errno
	}
	return nil
}
