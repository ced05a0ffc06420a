//go:build !linux || !(amd64 || arm64) || race

package upstream

import "syscall"

// Unlike raw calls, these tell the race detector that a read follows its write.

func receive(fd uintptr, p []byte) (int, error) { return syscall.Read(int(fd), p) }

func transmit(fd uintptr, p []byte) (int, error) { return syscall.Write(int(fd), p) }
