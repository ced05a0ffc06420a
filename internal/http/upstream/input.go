package upstream

// inputSize holds most heads together with a small body.
const inputSize = 8 << 10

// input holds the bytes that have been read from a connection but not yet used.
type input struct {
	buffer     []byte
	start, end int
}

func (in *input) unread() []byte { return in.buffer[in.start:in.end] }

func (in *input) size() int { return in.end - in.start }

// take returns the next n bytes, which are valid until the next call of space.
func (in *input) take(n int) []byte {
	in.start += n
	return in.buffer[in.start-n : in.start]
}

// space returns room to read into. Add what was read to end.
func (in *input) space() []byte {
	unread := in.unread()
	switch {
	case len(unread) == 0 && len(in.buffer) != inputSize:
		in.buffer = make([]byte, inputSize)
	case len(unread) == len(in.buffer):
		in.buffer = make([]byte, 2*len(unread))
	case in.start == 0:
		return in.buffer[in.end:]
	}
	in.start, in.end = 0, copy(in.buffer, unread)
	return in.buffer[in.end:]
}
