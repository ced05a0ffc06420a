package proxy

import (
	"context"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// fillPatience is how long fields wait for a fill's first byte. Until they
	// are sent, a failing origin can still be answered for.
	fillPatience = 2 * time.Second
	// rangePatience is how long a range waits to learn a body's length.
	rangePatience = 2 * time.Second
)

// ride waits for a flight and answers from it. It reports false if the
// response is not for this request, having noted in plan what to try next.
func (x *exchange) ride(s *seat, plan *boarding) (answered bool) {
	passInstead := false
	func() {
		defer s.leave()
		if !x.awaitLanding(s) {
			answered = true
			x.abort()
			return
		}
		answered, passInstead = x.answerFrom(s, plan)
	}()
	if passInstead {
		x.kept, x.originStatus = false, 0
		x.pass()
	}
	return answered || passInstead
}

// awaitLanding reports false if the client left first.
func (x *exchange) awaitLanding(s *seat) bool {
	var interims chan *interim
	if s.leader {
		interims = s.flight.interims
	}
	for {
		select {
		case i := <-interims:
			x.sendInterim(*i)
		case <-s.flight.ready:
			for len(interims) > 0 {
				x.sendInterim(*<-interims)
			}
			return true
		case <-x.in.Context().Done():
			return false
		}
	}
}

// answerFrom reports passInstead if the origin must get the client's range as it is.
func (x *exchange) answerFrom(s *seat, plan *boarding) (answered, passInstead bool) {
	l := s.flight.landing
	if l.err != nil {
		x.fail(l.err)
		return true, false
	}
	if l.renewed == nil && x.standIn(httpcache.StaleIfError, l.status) {
		return true, false
	}
	if x.escapesLoop(l.status, l.header.Get("Location")) {
		return false, true
	}
	if s.leader {
		x.result, x.detail, x.kept, x.originStatus = resultMiss, l.refusal, l.refusal == httpcache.None, l.status
	} else if x.mayShare(s.flight, plan) {
		x.result = resultCollapsed
	} else {
		return false, false
	}

	switch {
	case l.renewed != nil:
		if s.leader {
			x.result, x.originStatus = resultRevalidated, http.StatusNotModified
		} else {
			x.proxy.store.Touch(x.peer.stripe, l.entry)
		}
		x.useLanding(s)
		x.deliverBody(l.status, *l.renewed)
	case l.fill != nil:
		passInstead = !x.deliverFill(s)
	case !s.flight.verbatim && (l.status == http.StatusOK || l.status == http.StatusPartialContent) && x.ranges() != nil:
		passInstead = true
	default:
		if !wasCacheable(l.refusal) {
			x.result = resultPass
		}
		x.relay(l.reply, !s.flight.verbatim)
	}
	return !passInstead, passInstead
}

// wasCacheable reports whether only room or timing kept a response out.
func wasCacheable(refusal httpcache.Reason) bool {
	return refusal == httpcache.TooLarge || refusal == httpcache.InFlightLimit || refusal == httpcache.NotAdmitted || refusal == httpcache.Purged
}

// mayShare reports whether a request that waited may have another's response.
func (x *exchange) mayShare(f *flight, plan *boarding) bool {
	l := f.landing
	if l.entry == nil {
		plan.variant = httpcache.VaryOf(fields.FromHeader(l.header))
		plan.alone = fetch.FaresAlike(&f.request, &x.request, plan.variant)
		return false
	}
	if !l.entry.Suits(&x.request) {
		plan.variant = l.entry.Variant()
		return false
	}
	c := x.judge(l.entry, x.proxy.now())
	plan.alone = c.entry == nil || c.use == httpcache.Declined || x.mustAskEveryTime(c)
	return !plan.alone
}

func (x *exchange) useLanding(s *seat) {
	if s.leader {
		maps.Copy(x.w.Header(), s.flight.landing.header)
	} else {
		x.useHead(s.flight.landing.entry)
	}
}

// deliverFill reports false, having sent nothing, if a range would wait too long.
func (x *exchange) deliverFill(s *seat) bool {
	l := s.flight.landing
	progress := x.awaitBytes(s.reader, 1, fillPatience)
	ranged := l.status == http.StatusOK && x.ranges() != nil
	if ranged && l.length < 0 {
		progress = x.awaitBytes(s.reader, farRange, rangePatience)
	}
	if progress.Err != nil {
		x.fail(progress.Err)
		return true
	}
	size := l.length
	// A length would leave no place for trailers.
	if progress.Ended && (ranged || len(*l.trailer) == 0) {
		size = progress.Received
	}
	if ranged && (size < 0 || progress.Streaming || startsFar(x.ranges(), size, progress.Received)) {
		x.detail = httpcache.FarRange
		return false
	}

	if !s.leader {
		defer func() {
			if end := s.reader.Await(x.in.Context(), 0); size >= 0 || end.Ended {
				x.proxy.store.Observe(x.peer.stripe, l.entry, max(size, end.Received))
			}
		}()
	} else if progress.Refusal != httpcache.None {
		x.kept, x.detail = false, progress.Refusal
	}
	x.useLanding(s)
	x.deliver(l.status, size, arriving{x, s.reader})
	// Trailers that were not declared show only now. They are not stored.
	if s.leader && size < 0 && x.status == l.status && s.reader.Await(x.in.Context(), 0).Ended {
		x.sendTrailers(*l.trailer)
	}
	return true
}

func startsFar(set httpcache.RangeSet, size, received int64) bool {
	ranges, _ := set.Resolve(size)
	return len(ranges) > 0 && ranges[0].Start > received+farRange
}

func (x *exchange) awaitBytes(r *store.Reader, n int64, patience time.Duration) store.Outcome {
	progress := r.Await(x.in.Context(), 0)
	if progress.Received >= n || progress.Ended {
		return progress
	}
	ctx, cancel := context.WithTimeout(x.in.Context(), patience)
	defer cancel()
	return r.Await(ctx, n)
}

// arriving is a fill as one client reads it.
type arriving struct {
	x      *exchange
	reader *store.Reader
}

func (a arriving) WriteRange(w io.Writer, start, end int64) error {
	return a.reader.WriteRange(a.x.in.Context(), w, a.x.flush, start, end)
}
