// Package stack spares short-lived goroutines the cost of growing their stacks.
// Go copies and adjusts every frame when it grows a stack. That is cheap at a
// goroutine's start, but a tenth of a miss's time when it happens deep in a call.
package stack

// never is false, which the compiler cannot know. So a call makes room for its
// frame, but spends no time clearing it.
var never bool

// ReserveForHit grows the stack to 4 KiB. A hit must fit in that, or each idle
// connection holds twice as much: see bench/hits -cases idle.
//
//go:noinline
func ReserveForHit() {
	if never {
		var frame [1536]byte
		keep(frame[:])
	}
}

// ReserveForMiss grows the stack to 8 KiB.
//
//go:noinline
func ReserveForMiss() {
	if never {
		var frame [5 << 10]byte
		keep(frame[:])
	}
}

//go:noinline
func keep([]byte) {}
