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
	if c.TLS.Enabled() {
		pair, err := readKeyPair(c)
		if err != nil {
			return nil, err
		}
		if err := pair.outOfDate(c, time.Now()); err != nil {
			warnings = append(warnings, err.Error())
		}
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
