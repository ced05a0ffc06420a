package proxy

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/disk"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// Disk holds the settings of the tier below memory. Without a Path nothing is written.
type Disk struct {
	// Path is a folder that nothing else uses. It is created if need be. A Reload
	// without it closes the folder, so that another process can open it.
	Path string `yaml:"path"`
	// Capacity bounds all its files together. It is at least 1 MiB.
	Capacity int64 `yaml:"capacity"`
	// WriteLimit bounds the bytes written a second. By default there is no limit.
	WriteLimit int64 `yaml:"write_limit"`
}

// DiskStatus is the state of the disk. Counts run from when it was opened.
type DiskStatus struct {
	CapacityBytes int64 `json:"capacity_bytes"`
	// Bytes is what the objects take of the capacity. Each slice counts as an object.
	Bytes   int64 `json:"bytes"`
	Objects int   `json:"objects"`
	// MemoryBytes is what its index may add to the process's memory.
	MemoryBytes int64 `json:"memory_bytes"`
	// QueuedBytes wait to be written.
	QueuedBytes int64 `json:"queued_bytes"`

	Hits          uint64 `json:"hits"`
	WrittenBytes  uint64 `json:"written_bytes"`
	Evictions     uint64 `json:"evictions"`
	DroppedWrites uint64 `json:"dropped_writes"`
	Errors        uint64 `json:"errors"`
	// Fault says why the disk is not fully in use, if so.
	Fault string `json:"fault,omitempty"`
}

// ErrNotRecorded is in the error of a purge that the disk could not record. The
// purge holds while the process runs, and the disk is not used until it is recorded.
var ErrNotRecorded = errors.New("the purge holds for now, but the disk could not record it")

// minWriteLimit leaves the journal room.
const minWriteLimit = 1 << 10

func (c *checker) disk(d Disk) Disk {
	amount(c, "disk.capacity", d.Capacity, 0)
	amount(c, "disk.write_limit", d.WriteLimit, 0)
	switch {
	case d.Path != "" && d.Capacity == 0:
		c.failf("disk.path", "needs disk.capacity (--disk-capacity), such as 50GiB")
	case d.Capacity != 0 && d.Capacity < catalog.MinCapacity:
		c.failf("disk.capacity", "%d bytes is too little: it must be at least 1MiB", d.Capacity)
	case d.WriteLimit != 0 && d.WriteLimit < minWriteLimit:
		c.failf("disk.write_limit", "%d bytes a second is too little: it must be at least 1KiB", d.WriteLimit)
	}
	return d
}

func (s *settings) forDisk() disk.Settings {
	return disk.Settings{
		Config:     catalog.Config{Capacity: s.disk.Capacity, Objective: s.selector.Objective, Policy: s.selector.Policy},
		WriteLimit: s.disk.WriteLimit, QueueBytes: s.store.InFlight / 2, Variants: s.store.Variants,
		Meanings: slices.Sorted(maps.Keys(s.meanings)),
	}
}

// openDisk returns nil for settings without a disk.
func (p *Proxy) openDisk(s *settings) (*disk.Tier, error) {
	if s.disk.Path == "" {
		return nil, nil
	}
	logger := p.logger.WithLazy(zap.String("disk", s.disk.Path))
	options := disk.Options{Folder: folder.OS(s.disk.Path), Memory: p.store, Now: p.store.Clock().Now, Logger: logger}
	tier, err := disk.Open(options, s.forDisk())
	if err != nil {
		return nil, &SettingError{Path: "disk.path", Err: fmt.Errorf("%s cannot be used: %w", s.disk.Path, err)}
	}
	if status := tier.Status(); status.Fault == nil {
		logger.Info("opened the disk", zap.Int("objects", status.Objects))
	}
	return tier, nil
}

// useDisk closes the disk in use, if any, and puts next in its place.
func (p *Proxy) useDisk(next *disk.Tier) error {
	old := p.store.SwapDisk(next)
	if old == nil {
		return nil
	}
	if err := old.Close(); err != nil {
		return fmt.Errorf("closing the disk: %w", err)
	}
	return nil
}

// reloadDisk applies next to the disk. opened is its new one, if its path is not old's.
func (p *Proxy) reloadDisk(old, next *settings, opened *disk.Tier) {
	var err error
	if tier := p.store.Disk(); next.disk.Path != old.disk.Path {
		err = p.useDisk(opened)
	} else if tier != nil {
		receipt := tier.Reconfigure(next.forDisk())
		if next.republishes(old) {
			// Its index cannot tell which heads name the origin.
			receipt = tier.Purge(&store.Selection{}, false)
		}
		err = tier.Await(receipt)
	}
	if err != nil {
		p.logger.Warn("the disk could not record the reload", zap.Error(err))
	}
}

func (p *Proxy) diskStatus() *DiskStatus {
	tier := p.store.Disk()
	if tier == nil {
		return nil
	}
	s := tier.Status()
	status := &DiskStatus{
		CapacityBytes: s.Capacity, Bytes: s.Bytes, Objects: s.Objects, MemoryBytes: s.Memory, QueuedBytes: s.Queued,
		Hits: s.Hits, WrittenBytes: s.Written, Evictions: s.Evictions, DroppedWrites: s.Dropped, Errors: s.Errors,
	}
	if s.Fault != nil {
		status.Fault = s.Fault.Error()
	}
	return status
}

func diskMetrics() []metric {
	of := func(value func(*DiskStatus) float64) func(*Status, emit) {
		return func(s *Status, e emit) {
			if s.Disk != nil {
				e(value(s.Disk))
			}
		}
	}
	return []metric{
		gauge("scion_disk_bytes", "Bytes that objects take of the disk's capacity.", of(func(d *DiskStatus) float64 { return float64(d.Bytes) })),
		gauge("scion_disk_capacity_bytes", "The disk's configured capacity.", of(func(d *DiskStatus) float64 { return float64(d.CapacityBytes) })),
		gauge("scion_disk_objects", "Responses and slices on the disk.", of(func(d *DiskStatus) float64 { return float64(d.Objects) })),
		gauge("scion_disk_memory_bytes", "What the disk's index adds to the bound on memory.", of(func(d *DiskStatus) float64 { return float64(d.MemoryBytes) })),
		gauge("scion_disk_up", "0 while the disk cannot be written, or is stalled.", of(func(d *DiskStatus) float64 { return oneIf(d.Fault == "") })),
		counter("scion_disk_hits_total", "Responses and slices read from the disk.", of(func(d *DiskStatus) float64 { return float64(d.Hits) })),
		counter("scion_disk_written_bytes_total", "Bytes written to the disk, copies and the journal included.", of(func(d *DiskStatus) float64 { return float64(d.WrittenBytes) })),
		counter("scion_disk_dropped_writes_total", "Objects not written because the disk could not keep up, or failed.", of(func(d *DiskStatus) float64 { return float64(d.DroppedWrites) })),
		counter("scion_disk_errors_total", "Failed and stalled calls to the disk, and damaged records.", of(func(d *DiskStatus) float64 { return float64(d.Errors) })),
	}
}
