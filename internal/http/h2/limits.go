package h2

import "time"

// These are the protocol's own numbers.
const (
	frameSize     = 16 << 10
	tableSize     = 4 << 10
	defaultWindow = 1<<16 - 1
	maxWindow     = 1<<31 - 1
	maxStreamID   = 1<<31 - 1
	// fieldOverhead is what a field is charged beside its name and value.
	fieldOverhead = 32
)

// These bound one connection.
const (
	maxStreams  = 250
	maxSettings = 100
	maxFields   = 1000
	// maxBacklog is how many bytes of frames may wait behind a write. Beyond it
	// nothing more is read, so a client that reads no answers can ask for no more.
	maxBacklog = 16 << 10
	// ownMemory is there for a connection whatever the others hold.
	ownMemory = 8 << 10
)

// sharedMemory is what the streams of all connections may hold beyond ownMemory.
// It grows with their workers, or those could not all be used.
func sharedMemory(workers int64) int64 { return max(24<<20, workers*(16<<10)) }

// Each frame from a client costs a point. Points are earned by time, and by
// the bytes of requests' bodies and of responses.
const (
	maxPoints       = 10_000
	pointsPerSecond = 100
	// bytesPerPoint lets the smallest gRPC message pay for its frame.
	bytesPerPoint = 4
	// resetPoints is the further cost of a stream that is reset or refused.
	resetPoints = 4
	// messagePoints pay for the ping and the WINDOW_UPDATE with which grpc-go answers each message.
	messagePoints = 2
	// minFreeUpdate is the least that a WINDOW_UPDATE must give back to cost nothing.
	minFreeUpdate = 1 << 10
)

// allowance ends a flood of frames that carry nothing, whatever their type.
type allowance struct {
	points   int
	refilled time.Time
	// unreturned is how much of its windows the client has yet to give back. It may
	// do so long after the bytes were sent, when their points are gone.
	unreturned int64
}

func (a *allowance) earn(bytes int)   { a.points = min(maxPoints, a.points+bytes/bytesPerPoint) }
func (a *allowance) spend(points int) { a.points -= points }

// sent notes a DATA frame. isLast says that its stream has no more at hand.
func (a *allowance) sent(bytes int64, isLast bool) {
	if isLast {
		a.points += messagePoints
	}
	a.earn(int(bytes))
	a.unreturned += 2 * bytes // the stream's window and the connection's
}

// returned notes a WINDOW_UPDATE.
func (a *allowance) returned(bytes int64) {
	if minFreeUpdate <= bytes && bytes <= a.unreturned {
		a.unreturned -= bytes
		a.points++
	}
}

func (a *allowance) isSpent() bool {
	if a.points >= 0 {
		return false
	}
	now := time.Now()
	a.points += int(min(maxPoints, now.Sub(a.refilled).Seconds()*pointsPerSecond))
	a.refilled = now
	return a.points < 0
}
