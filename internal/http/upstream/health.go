package upstream

import (
	"sync"
	"time"
)

const (
	// avoidFor is how long an address that failed a request is tried last.
	avoidFor = 5 * time.Second
	// avoidHangingFor replaces it after downAfter failures, since a trial then costs a client its wait.
	avoidHangingFor = 10 * time.Second
	// downAfter is how many requests in a row an address must leave unanswered
	// to count as down. One says little, because its URL may be slow everywhere.
	downAfter = 2
)

// standing orders addresses from the first to try to the last.
type standing uint8

const (
	good standing = iota
	// silent has kept several requests waiting unusually long, and answered none meanwhile.
	silent
	// spare is a good IPv6 address of a name that has IPv4 addresses too.
	spare
	// avoided has failed a request lately.
	avoided
	// failsCheck is used only when all are, since the check itself may be what broke.
	failsCheck
)

// health is all that is known of whether one address works. Checks, dials and
// requests feed it, and it outlives a reload. Any answer ends every doubt but
// that of a failing check.
type health struct {
	mu                sync.Mutex
	checkErr, dialErr error
	avoidUntil        time.Time
	answers           uint64

	// These are about the requests that were sent since the last answer: how
	// many still wait, how many failed, why the last did, and when the first was sent.
	waiting, failures int
	requestErr        error
	silentSince       time.Time

	reportedDown bool
}

// wait is one try at an address, as its health sees it.
type wait struct {
	began time.Time
	// answers is the address's count when the try began.
	answers uint64
	// prompt is false for an upload or a gRPC call, which may rightly take long.
	prompt bool
}

func (h *health) standing(now time.Time, longWait time.Duration) standing {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.checkErr != nil:
		return failsCheck
	case now.Before(h.avoidUntil):
		return avoided
	case h.waiting > 0 && h.waiting+h.failures >= downAfter && now.Sub(h.silentSince) >= longWait:
		return silent
	}
	return good
}

func (h *health) begin(now time.Time, prompt bool) wait {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.fault() != nil {
		// This try is the trial. Other requests keep away until it has shown something.
		h.avoid(now)
	}
	if prompt {
		if h.waiting+h.failures == 0 {
			h.silentSince = now
		}
		h.waiting++
	}
	return wait{began: now, answers: h.answers, prompt: prompt}
}

// answered ends a wait with a response.
func (h *health) answered() (changed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.answers++
	h.waiting, h.failures, h.dialErr, h.avoidUntil = 0, 0, nil, time.Time{}
	return h.changed()
}

// unanswered ends a wait without a response. err is nil if that says nothing about the address.
func (h *health) unanswered(w wait, now time.Time, err error, avoid bool) (changed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if w.answers != h.answers {
		return false // it has answered others meanwhile, so the fault lies with this request
	}
	if w.prompt {
		h.waiting--
	}
	if err != nil {
		h.failures++
		h.requestErr = err
	}
	if err != nil && (avoid || h.failures >= downAfter) {
		h.avoid(now)
	}
	return h.changed()
}

func (h *health) dialed(now time.Time, err error) (changed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.dialErr = err
	if err != nil {
		h.avoid(now)
	}
	return h.changed()
}

// checked takes the result of a health check. One that passes does not clear
// an address whose requests hang: its page may need nothing that they wait for.
func (h *health) checked(err error) (changed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.checkErr = err
	if err == nil {
		h.dialErr = nil
	}
	if err == nil && h.failures == 0 {
		h.avoidUntil = time.Time{}
	}
	return h.changed()
}

// forgetCheck is for a reload that turns the checks off.
func (h *health) forgetCheck() (changed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.checkErr = nil
	return h.changed()
}

// report returns whether the address has ever answered, and why it is down, or nil.
func (h *health) report() (proven bool, fault error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.answers > 0, h.fault()
}

// The methods below need the lock.

func (h *health) fault() error {
	switch {
	case h.checkErr != nil:
		return h.checkErr
	case h.dialErr != nil:
		return h.dialErr
	case h.failures >= downAfter:
		return h.requestErr
	}
	return nil
}

func (h *health) avoid(now time.Time) {
	if h.failures >= downAfter && h.dialErr == nil {
		h.avoidUntil = now.Add(avoidHangingFor)
	} else {
		h.avoidUntil = now.Add(avoidFor)
	}
}

// changed reports, once, that the address has gone down or come up.
func (h *health) changed() bool {
	was := h.reportedDown
	h.reportedDown = h.fault() != nil
	return was != h.reportedDown
}
