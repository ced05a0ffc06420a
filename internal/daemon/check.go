package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/daemon/certs"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/proxy"
)

// Check reports what would keep c from starting, as far as that can be told
// without opening a port or writing a file. The warnings include c's own.
func Check(c config.Config) (warnings []string, err error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	warnings = slices.Clone(c.Warnings)
	all, err := readCertificates(c)
	if err != nil {
		return nil, err
	}
	for _, outOfDate := range slices.Concat(all...).OutOfDate(time.Now()) {
		warnings = append(warnings, outOfDate.Error())
	}
	if _, err := certs.AuthorityRoots(c); err != nil {
		return nil, err
	}
	if err := checkAccessFolder(c); err != nil {
		return nil, err
	}
	// Not an error, since systemd makes the folder at the first start.
	if folder, _ := filepath.Split(c.Snapshot); folder != "" {
		if _, err := os.Stat(folder); errors.Is(err, fs.ErrNotExist) {
			warnings = append(warnings, c.At("snapshot", fmt.Errorf("the folder %s must exist when the proxy starts", folder)).Error())
		}
	}
	return warnings, c.Locate(cmp.Or(proxy.Validate(c.Proxy), c.Server.Validate()))
}
