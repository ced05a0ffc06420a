package filecopy

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

const supported = true

func write(body store.Body) (*os.File, error) {
	const name = "scion-body"
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), name)
	if err := body.WriteRange(file, 0, body.Size()); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}
