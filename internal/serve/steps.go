package serve

import (
	"errors"
	"net/http"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// step is a stage of a request. Each is a function of the same name that
// returns the next.
//
//	receive ─▶ lookup ─▶ hit ─────────────────────────────▶ deliver
//	   │        ▲ ├────▶ revalidate ─▶ hit, or miss           ▲ ▲
//	   │        │ └────▶ miss ─▶ wait ────────────────────────┘ │
//	   │        └──────────│───────┘ (not for this request)     │
//	   └───────────────────┴───▶ pass ──────────────────────────┘
//
// What memory lacks and the disk may have takes load after lookup, and goes on
// in the same ways. For an object in slices, gather comes before deliver, and for
// compressed text that the client takes only plain, decode does (recode.go). If the
// origin gives no response, wait, gather and pass go to fail. A plugin's purge goes
// from receive to purge, and then to deliver.
type step uint8

const (
	stepReceive step = iota
	stepLookup
	stepLoad
	stepHit
	stepRevalidate
	stepMiss
	stepWait
	stepGather
	stepDecode
	stepPass
	stepPurge
	stepFail
	stepDeliver
	stepDone
)

var steps = [stepDone]func(*exchange) step{
	stepReceive: receive, stepLookup: lookup, stepLoad: load, stepHit: hit, stepRevalidate: revalidate, stepMiss: miss,
	stepWait: wait, stepGather: gather, stepDecode: decode, stepPass: pass, stepPurge: purge,
	stepFail: fail, stepDeliver: deliver,
}

// waits marks the steps that may wait for the origin, the disk or other work.
var waits = [stepDone]bool{stepLoad: true, stepWait: true, stepGather: true, stepDecode: true, stepPass: true, stepPurge: true}

// receive finds the request's route and rule, and decides whether the cache is asked.
func receive(x *exchange) step {
	if x.request.isPurge() {
		return stepPurge
	}
	if refused := x.request.resolve(); refused != nil {
		return refuse(x, refused)
	}
	if reason := x.request.passReason(); reason != httpcache.None {
		x.outcome.passBecause(reason)
		return stepPass
	}
	x.key = x.request.appendKey(x.key)
	return stepLookup
}

// lookup looks for a stored response.
func lookup(x *exchange) step {
	// The mark comes first, so that no purge falls between the two.
	x.since = x.service.Storage.Mark()
	x.stored = x.request.query.Find(x.service.Storage, x.key, x.now)
	if x.stored.Entry == nil && x.service.Storage.MayLoad(x.key) {
		return stepLoad
	}
	return afterLookup(x)
}

// load looks for a stored response on the disk.
func load(x *exchange) step {
	x.stored = x.request.query.Load(x.service.Storage, x.key, x.stored, x.service.Clock)
	x.now = x.service.Clock.Now()
	return afterLookup(x)
}

func afterLookup(x *exchange) step {
	x.outcome = outcome{result: Hit}
	switch {
	case x.stored.Entry == nil:
		return stepMiss
	case x.stored.Use == httpcache.Fresh:
		return stepHit
	}
	return stepRevalidate
}

// hit answers with the stored response, which may be a stale one.
func hit(x *exchange) step {
	entry := x.stored.Entry
	if x.request.Method == http.MethodGet && !x.stored.Loaded {
		x.service.Storage.Touch(x.request.stripe(), entry)
	}
	x.response.setStoredHead(entry)
	return useStoredBody(x, entry)
}

// useStoredBody answers with an entry's body.
func useStoredBody(x *exchange, e *store.Entry) step {
	if e.Facts.IsSliced() {
		return useSlices(x, e)
	}
	x.response.setStoredBody(x.service.Storage, e.Body())
	if e.Facts.IsRecodable() {
		return chooseCoding(x, e)
	}
	return stepDeliver
}

// revalidate deals with a stored response that is not fresh enough. Where that
// is allowed it is served meanwhile. Otherwise the request goes on as a miss,
// and its fetch asks the origin whether the stored response is still good.
func revalidate(x *exchange) step {
	switch x.stored.Use {
	case httpcache.StaleAccepted:
		x.outcome = outcome{result: Stale, detail: httpcache.Stale}
		return stepHit
	case httpcache.ServeAndRefresh:
		if !x.request.client.OverridesMethod() && !x.request.signsWhatAFetchChanges() && mayRenew(x) {
			x.service.Fetcher.Refresh(x.fetchCopy())
		}
		x.outcome = outcome{result: Stale, detail: httpcache.StaleWhileRevalidate}
		return stepHit
	}
	return stepMiss
}

// miss joins the fetch for the response, or starts it as its leader.
func miss(x *exchange) step {
	if x.request.query.Demands.OnlyIfCached {
		return refuse(x, refuseMiss)
	}
	x.outcome = outcome{forward: x.stored.ForwardReason()}
	if x.request.Method == http.MethodHead {
		return stepPass
	}
	x.outcome.detail = x.request.noFetchReason()
	if x.outcome.detail != httpcache.None {
		return stepPass
	}
	startsFar := x.stored.Entry == nil && x.request.ranges().FirstOffset() > farRange
	if startsFar && !x.service.Fetcher.MayAskForSlices(string(x.key), x.request.settings.Slicing) {
		return passRange(x)
	}
	x.waiter = x.service.Fetcher.Join(x.fetchCopy())
	if x.waiter == nil {
		return stepLookup // another request has begun a fetch, or stored a response, since the lookup
	}
	return stepWait
}

// wait waits for the fetch's result, and answers from it if this request may have it.
// The first switch chooses the head: the leader's is as the origin sent it, and
// the others' as it is stored. The second chooses the body.
func wait(x *exchange) step {
	result := x.waiter.Await(x.sink.Context(), x.sendInterim)
	x.now = x.service.Clock.Now()
	switch {
	case result == nil:
		return abandon(x)
	case result.Kind == fetch.Failed:
		x.err = result.Err
		return stepFail
	case result.Kind != fetch.Renewed && useStale(x, httpcache.StaleIfError, result.Status):
		return stepHit
	case x.waiter.IsLeader():
		x.outcome.led(result)
		x.response.setOriginHead(result.Status, result.Fields)
	case x.waiter.MayShare(&x.request.query, &x.attempts):
		x.outcome.result = Collapsed
		x.response.setStoredHead(result.Entry)
	default:
		x.letGo()
		return stepLookup // MayShare has noted in attempts what to try next
	}

	switch result.Kind {
	case fetch.Renewed:
		return useFetchedEntry(x, result.Entry, result.Stale)
	case fetch.Filling:
		return useFill(x, result)
	case fetch.Sliced:
		return useFetchedEntry(x, result.Entry, result.Entry)
	}
	return useUnstored(x, result)
}

// useFetchedEntry answers with an entry that the fetch has just stored. withBody
// is that entry, or the stale one whose body the origin has confirmed.
func useFetchedEntry(x *exchange, stored, withBody *store.Entry) step {
	if !x.waiter.IsLeader() {
		// The policy heard of the leader's request when the entry was stored.
		x.service.Storage.Touch(x.request.stripe(), stored)
	}
	return useStoredBody(x, withBody)
}

// useFill answers with a body that is still on its way into the cache.
func useFill(x *exchange, result *fetch.Result) step {
	body := newArrivingBody(x, result)
	ranges := x.request.rangesOf(result.Status)
	progress := body.awaitStart(ranges != nil)
	switch {
	case progress.Err != nil:
		x.err = progress.Err
		return stepFail
	case ranges != nil && !result.IgnoredRange && rangesApply(x) && body.wouldDelay(ranges, progress):
		return passRange(x)
	case x.waiter.IsLeader() && progress.Refusal != httpcache.None:
		x.outcome.stored, x.outcome.detail = false, progress.Refusal
	}
	x.response.setBody(body, body.size)
	if result.Entry.Facts.IsRecodable() {
		return chooseCoding(x, nil)
	}
	return stepDeliver
}

// useUnstored answers the leader with a response that nobody else may have.
// The origin is not asked again, as a link may work only once.
func useUnstored(x *exchange, result *fetch.Result) step {
	x.response.leaveToOrigin(result.Conditional, &x.request)
	body := setRelayedBody(x, result.Response)
	if !result.Part.IsWhole() {
		body.offset, x.response.size = result.Part.Start, result.Part.Size
	}
	if needsOwnRange(x, result) {
		return passRange(x)
	}
	return relay(x, body)
}

// gather makes sure that the first slice of the answer can be had. Until the
// response has begun, an object that has changed can still be fetched anew.
func gather(x *exchange) step {
	body := x.response.body.(slicedBody)
	needed := x.response.needed(&x.request, x.now)
	if len(needed) == 0 {
		return stepDeliver
	}
	partial := x.outcome.result != Miss && x.outcome.result != Collapsed && !body.HasAll(needed)
	if partial {
		if x.request.query.Demands.OnlyIfCached {
			x.letGo()
			return refuse(x, refuseMiss)
		}
		x.outcome = outcome{result: Miss, forward: httpcache.Partial, detail: x.request.noSliceReason(), stored: true}
		if x.outcome.detail != httpcache.None {
			x.letGo()
			x.stored, x.outcome.stored = cache.Match{}, false
			return stepPass
		}
	}
	joined, err := body.Prepare(needed[0])
	if err == nil {
		if partial && joined {
			x.outcome.result, x.outcome.stored = Collapsed, false
		}
		return stepDeliver
	}

	x.letGo()
	x.stored, x.err = cache.Match{}, err
	x.now = x.service.Clock.Now()
	switch {
	case errors.Is(err, fetch.ErrChanged) && x.changes == 0:
		x.changes++
		return stepLookup
	case errors.Is(err, fetch.ErrChanged) || errors.Is(err, fetch.ErrRefused):
		return passRange(x)
	}
	return stepFail
}

// passRange gives up a fetch whose body would bring the client's range too late.
func passRange(x *exchange) step {
	x.letGo()
	x.outcome = outcome{forward: x.outcome.forward, detail: httpcache.FarRange}
	return stepPass
}

// pass sends the request to the origin as it is, for this client alone.
func pass(x *exchange) step {
	x.outcome.result = Pass
	r := x.fetchRequest()
	if !x.request.completePass(&r.Outbound, len(x.key) > 0) {
		return refuse(x, refuseLastHop)
	}
	headOfRecoding := isHeadOfRecoding(x)
	if headOfRecoding {
		x.request.askForGzip(&r.Outbound.Fields)
	}
	r.Outbound.OnInterim = x.sendInterim
	x.passed, x.err = r.Send(x.sink.Context(), &r.Outbound, x.service.Clock)
	x.now = x.service.Clock.Now()
	if !httpcache.IsSafe(x.request.Method) {
		invalidate(x.service.Storage, &x.request, x.passed, x.err)
	}
	switch {
	case x.err != nil:
		return stepFail
	case x.passed.Status == http.StatusSwitchingProtocols:
		return tunnel(x)
	case useStale(x, httpcache.StaleIfError, x.passed.Status):
		return stepHit
	}
	x.response.setOriginHead(x.passed.Status, x.passed.Fields)
	x.response.leaveToOrigin(true, &x.request)
	if learnFromPass(x, r) {
		return stepDeliver
	}
	body := setRelayedBody(x, x.passed.Response)
	if headOfRecoding {
		describeRecoding(x, r)
	}
	return relay(x, body)
}

// relay answers with a body that is read straight from the origin.
func relay(x *exchange, body *relayedBody) step {
	x.err = body.awaitStart()
	if x.err != nil {
		return stepFail
	}
	return stepDeliver
}

// fail answers for an origin that sent no byte of a body, with stale content
// where that is allowed.
func fail(x *exchange) step {
	x.letGo()
	if x.sink.Context().Err() != nil && !errors.Is(x.err, upstream.ErrRequestBody) {
		return abandon(x)
	}
	forbidsStale := x.stored.Terms.MustRevalidate || x.stored.Entry == nil && x.service.Fetcher.ForbadeStale(string(x.key))
	refused := refusalFor(x.err, forbidsStale)
	if useStale(x, refused.reason, 0) {
		return stepHit
	}
	return refuse(x, refused)
}

// useStale reports whether the stored response may be served in place of the
// origin's, and if so prepares for hit. status is 0 if the origin gave none.
func useStale(x *exchange, reason httpcache.Reason, status int) bool {
	if x.stored.Entry == nil || status != 0 && !httpcache.IsServerFault(status) {
		return false
	}
	// It may have been purged, or have aged, during the wait.
	x.now = x.service.Clock.Now()
	current := x.request.query.Find(x.service.Storage, x.key, x.now)
	if current.Entry == nil {
		current = x.request.query.Load(x.service.Storage, x.key, current, x.service.Clock)
	}
	if current.Entry == nil || !x.request.query.Demands.ServesOnFault(current.Terms, current.Age, status == 0) {
		return false
	}
	x.letGo()
	x.stored = current
	x.outcome = outcome{result: Stale, forward: x.outcome.forward, detail: reason, originStatus: status}
	return true
}

// refuse answers with an error of the proxy's own.
func refuse(x *exchange, r *refusal) step {
	x.outcome = outcome{result: Error, forward: x.outcome.forward, detail: r.reason}
	x.response.setMessage(r.status, r.text, x.service.Clock.Wall())
	return stepDeliver
}

// abandon ends a request whose client has left.
func abandon(x *exchange) step {
	x.sink.Abort()
	return stepDone
}

// deliver sends the response.
func deliver(x *exchange) step {
	if !x.request.adaptRedirect(&x.response) {
		x.letGo()
		x.key, x.stored.Entry = x.key[:0], nil
		x.outcome = outcome{forward: httpcache.Bypass}
		return stepPass
	}
	if x.outcome.missed() {
		x.service.Misses.note(x)
	}
	x.renderer = renderer{
		sink: x.sink, request: &x.request, response: &x.response, outcome: &x.outcome,
		counters: &x.service.Counters, files: &x.service.Files, now: x.now, added: x.renderer.added[:0],
	}
	x.renderer.render()
	if upload := x.request.Upload; upload != nil && x.passed.Response != nil && upload.Continue() {
		x.passed.Body.AwaitUpload()
	}
	return stepDone
}
