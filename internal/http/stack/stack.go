// Package stack spares short-lived goroutines the cost of growing their stacks.
package stack

// Reserve grows a new goroutine's stack to 8 KiB, which a request needs anyway.
// Go copies and adjusts every frame when it grows a stack. That is cheap now,
// with one frame, but a tenth of a miss's time when it happens deep in a call.
//
//go:noinline
func Reserve() {
	var frame [5 << 10]byte
	keep(&frame)
}

//go:noinline
func keep(*[5 << 10]byte) {}
