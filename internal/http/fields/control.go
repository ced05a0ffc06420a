package fields

// HasControl reports whether s holds a control character, a tab included. It looks
// at eight bytes at a time, because cookies and user agents are most of a request.
func HasControl(s string) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; len(s) >= 8; s = s[8:] {
		w := uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
			uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
		del := w ^ (0x7f * ones)
		if ((w-' '*ones)&^w|(del-ones)&^del)&highs != 0 {
			return true
		}
	}
	for i := range len(s) {
		if s[i] < ' ' || s[i] == 0x7f {
			return true
		}
	}
	return false
}
