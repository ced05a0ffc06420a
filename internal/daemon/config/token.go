package config

import (
	"fmt"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

const maxTokenSize = 4 << 10

// Token returns the admin token from file or, if that is empty, from the
// value of TokenVariable. Its errors never quote the token.
func Token(file, fromVariable string) (string, error) {
	source, text := TokenVariable, fromVariable
	if file != "" {
		data, err := textfile.ReadFile(file, maxTokenSize)
		if err != nil {
			return "", err
		}
		source, text = file, string(data)
	} else if text == "" {
		return "", nil
	}
	token := strings.TrimSpace(text)
	switch {
	case token == "":
		return "", fmt.Errorf("%s holds no token", source)
	case len(token) > maxTokenSize:
		return "", fmt.Errorf("%s: the token is longer than %d bytes", source, maxTokenSize)
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("%s: a token is one word of printable ASCII, alone on its line", source)
	}
	return token, nil
}
