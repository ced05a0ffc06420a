package accesslog

// Escape percent-encodes every byte that is not visible ASCII. A log would
// otherwise write all invalid UTF-8 alike, and pass on characters that steer a
// terminal or reverse the direction of text.
func Escape(text string) string {
	const hex = "0123456789ABCDEF"
	var escaped []byte
	copied := 0
	for i := range len(text) {
		if c := text[i]; c <= ' ' || c > '~' {
			escaped = append(escaped, text[copied:i]...)
			escaped = append(escaped, '%', hex[c>>4], hex[c&0xf])
			copied = i + 1
		}
	}
	if escaped == nil {
		return text
	}
	return string(escaped) + text[copied:]
}
