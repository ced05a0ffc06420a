package h2

import (
	"bytes"
	"crypto/tls"
	"net"
	"sync"
)

// buffer collects bytes.
type buffer []byte

func (b *buffer) Write(p []byte) (int, error) {
	*b = append(*b, p...)
	return len(p), nil
}

// batchBuffers hold one batch, before or after encryption. No connection keeps one while it waits.
var batchBuffers = sync.Pool{New: func() any { return new(make(buffer, 0, wideBatch+8<<10)) }}

// Socket is the connection beneath TLS. crypto/tls makes one write for each
// record, and Socket joins those of a batch into one. Until it is served it
// passes everything through.
type Socket struct {
	net.Conn
	// TrySend writes as much as the connection takes without waiting, which may be nothing.
	TrySend func(p []byte) (written int)
	// beforeRead is called when TLS has no more input at hand.
	beforeRead func()

	// mu keeps records in order: TLS also writes from within Read, to update its keys.
	mu sync.Mutex
	// records is set while a batch is encrypted, and unsent is what TrySend left of it.
	records *buffer
	unsent  []byte
}

func (s *Socket) Read(p []byte) (int, error) {
	if s.beforeRead != nil {
		s.beforeRead()
	}
	return s.Conn.Read(p)
}

func (s *Socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.records != nil {
		return s.records.Write(p)
	}
	if err := s.writeUnsent(); err != nil {
		return 0, err
	}
	return s.Conn.Write(p)
}

// send encrypts a batch and offers it to the connection. Unless all of it was taken, finish must follow.
func (s *Socket) send(secured *tls.Conn, batch []byte) (taken bool, err error) {
	records := batchBuffers.Get().(*buffer)
	defer batchBuffers.Put(records)
	*records = (*records)[:0]
	s.mu.Lock()
	s.records = records
	s.mu.Unlock()

	_, err = secured.Write(batch)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.records = nil
	if err != nil {
		return false, err
	}
	written := s.TrySend(*records)
	if written < len(*records) {
		s.unsent = bytes.Clone((*records)[written:])
	}
	return s.unsent == nil, nil
}

// finish waits until the connection has taken the rest of the batch.
func (s *Socket) finish() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.writeUnsent()
}

func (s *Socket) writeUnsent() error {
	if s.unsent == nil {
		return nil
	}
	_, err := s.Conn.Write(s.unsent)
	s.unsent = nil
	return err
}
