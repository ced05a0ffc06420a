package folder

import "golang.org/x/sys/unix"

func (f osFile) TryReadAt(p []byte, offset int64) bool {
	n, err := unix.Preadv2(int(f.Fd()), [][]byte{p}, offset, unix.RWF_NOWAIT)
	return err == nil && n == len(p)
}
