package upstream

import (
	"errors"
	"io"
	"net"
)

var (
	// ErrBusy means that no request slot came free within Config.Connect.
	ErrBusy = errors.New("too many requests open to the origin")
	// ErrTimeout means that the origin did not connect, answer or go on in time.
	ErrTimeout = errors.New("the origin timed out")
	// ErrRequestBody means that reading the request's own body failed.
	ErrRequestBody = errors.New("reading the request body")

	errBodyClosed = errors.New("the body was closed")
)

// MayHaveArrived reports whether the origin may have processed a request for
// which Do returned err. That can also be so when the context was cancelled.
func MayHaveArrived(err error) bool {
	_, arrived := errors.AsType[arrivedError](err)
	return arrived
}

type arrivedError struct{ error }

func (e arrivedError) Unwrap() error { return e.error }

// isTimeout reports whether the origin, rather than the client's upload, was too slow.
func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout() && !errors.Is(err, ErrRequestBody)
}

// isEOF reports whether a read met a clean end. An error that wraps io.EOF is none.
func isEOF(err error) bool { return err == io.EOF } //nolint:errorlint // see above
