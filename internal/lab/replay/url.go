package replay

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
)

// ParseURL reads the address of a target or an origin.
func ParseURL(text string) (*url.URL, error) {
	if !strings.Contains(text, "://") {
		return nil, fmt.Errorf("%q needs a scheme, as in http://127.0.0.1:8080", text)
	}
	u, err := url.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%q is not a URL: %w", text, errors.Unwrap(err))
	}
	port, portErr := strconv.ParseUint(u.Port(), 10, 16)
	switch {
	case u.User != nil:
		return nil, fmt.Errorf("%q must not hold a user name", u.Redacted())
	case u.Scheme != "http" && u.Scheme != "https":
		return nil, fmt.Errorf("%q must start with http:// or https://", text)
	case u.Hostname() == "":
		return nil, fmt.Errorf("%q has no host", text)
	case u.Port() != "" && (portErr != nil || port == 0):
		return nil, fmt.Errorf("%q needs a port from 1 to 65535", text)
	case strings.ContainsAny(text, "?#"):
		return nil, fmt.Errorf("%q must not have a query or a fragment", text)
	}
	return u, nil
}
