package plan

import (
	"fmt"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

const (
	// defaultCapacity is the proxy's.
	defaultCapacity = 256 << 20
	// worthwhile is the least further saving for which a larger cache is advised.
	worthwhile = 0.01
	// fromMemory is the share of the hits that memory should serve beside a disk.
	fromMemory = 0.9
)

// advice is the sizes to run. Each is that of a point on the curve.
type advice struct {
	// enough is where more stops helping, whatever the limits.
	enough int64
	// disk is 0 where memory will do.
	memory, disk int64
}

func (p *Plan) advise() advice {
	ceiling := savedBy(p.ceiling.All)
	a := advice{enough: p.firstSize(func(at point) bool {
		gap := ceiling.minus(at.ours)
		return slices.Max(gap[:]) < worthwhile
	})}
	wanted := a.enough
	if p.log.tooShort() {
		wanted = max(wanted, defaultCapacity)
	}
	o := p.options
	a.memory = min(wanted, o.MaxMemory)
	if a.enough > o.MaxMemory && o.MaxDisk > o.MaxMemory {
		a.disk = min(a.enough, o.MaxDisk)
		a.memory = min(a.memory, p.firstSize(func(at point) bool {
			return at.size >= defaultCapacity && at.ours[requests] >= fromMemory*ceiling[requests]
		}))
	}
	return a
}

// firstSize returns the smallest size that suffices, or else the largest.
func (p *Plan) firstSize(suffices func(point) bool) int64 {
	if i := slices.IndexFunc(p.points, suffices); i >= 0 {
		return p.points[i].size
	}
	return p.points[len(p.points)-1].size
}

// command has the address on which the origin program listens, so that it runs as it is.
func (a advice) command() string {
	command := fmt.Sprintf("scion-proxy --origin http://127.0.0.1:9000 --capacity %s --objective %s", cli.Size(a.memory), objectiveName)
	if a.disk > 0 {
		command += fmt.Sprintf(" --disk scion-cache --disk-capacity %s", cli.Size(a.disk))
	}
	return command
}
