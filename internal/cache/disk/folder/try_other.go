//go:build !linux

package folder

func (osFile) TryReadAt([]byte, int64) bool { return false }
