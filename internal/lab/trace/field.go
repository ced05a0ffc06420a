package trace

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// field is the meaning of a column, or of a member of a JSON object.
type field int

const (
	fieldID field = iota
	fieldSize
	fieldTime
	fieldDate
	fieldMethod
	fieldStatus
	fieldHost
	fieldQuery
	fieldContentRange
	// fieldCaching is a Cache-Control header, or our proxy's reason not to store.
	fieldCaching
	// fieldCacheResult says whether the server that logs had the object in its cache.
	fieldCacheResult
	fieldLifetime
	// The origin's time and the whole request's come in several units: see timings.
	fieldOriginSeconds
	fieldOriginMillis
	fieldOriginNanos
	fieldWholeSeconds
	fieldWholeMillis
	fieldWholeMicros
	fieldWholeAnyUnit
	// fieldVolume is the disk that a block is on.
	fieldVolume
	// fieldExtra is text that may hold more fields: see extras.
	fieldExtra
	fieldCount
)

// fieldNames lists each field's names as foldName spells them, the most
// trusted first. A bare "id" is late because it often numbers the rows.
var fieldNames = [fieldCount]string{
	fieldID: `objid objectid cachekey objectkey key originalrequesturiwithargs requesturi requesturl httprequestrequesturl clientrequesturi
		request requestline url urloriginal uri csuri csuristem requrl requri requestpath reqpath urlpath uripath path
		urlfull httpurl httptarget httprequesturi httppath clientrequestpath csuripath xenvoyoriginalpath httprequest req
		object obj objectname hashedpathquery hashedhostpathquery anonymizedkey keyid contentid itemid fileid blockid
		lbn lba offset block id item resource filename file hash`,
	fieldSize: `objsize objectsize size bodybytessent responsesize httprequestresponsesize httpresponsebodybytes
		responsebodysize respbodysize downstreamcontentsize edgeresponsebytes responsebytes bodybytes bytes bytessent sentbytes scbytes
		filesize contentsize iosize valuesize requestsize reqsize contentlength length len sz
		edgeresponsebodybytes httpresponsebodysize httpresponsesize responsebodybytes responselength responsecontentlength senthttpcontentlength
		resheaderscontentlength responseheaderscontentlength rspcontentlen networkbyteswritten bytesout`,
	fieldTime: `timestamp ts time timeiso8601 timelocal datetime msec clocktime realtime requesttimestamp relativeunix
		unixtime epoch reqtimesec startutc edgestarttimestamp starttime startedat timegenerated timemicros t`,
	fieldDate:   `date day`,
	fieldMethod: `requestmethod reqmethod method httpmethod csmethod httprequestmethod httprequestrequestmethod clientrequestmethod verb`,
	fieldStatus: `status statuscode httpstatus responsestatus responsecode scstatus httprequeststatus httpresponsestatuscode downstreamstatus edgeresponsestatus httpstatuscode resstatuscode responsestatuscode code response`,
	fieldHost: `xhostheader originalhost requesthost reqhost httphost vhost cshost clientrequesthost urldomain authority requestauthority
		requestheadershost reqheadershost httprequesthost hostheader virtualhost host servername domain ssitename`,
	fieldQuery:         `args querystring querystr query csuriquery urlquery requestquery`,
	fieldContentRange:  `respheaderscontentrange senthttpcontentrange contentrange`,
	fieldCaching:       `respheaderscachecontrol responseheaderscachecontrol resheaderscachecontrol downstreamcachecontrol senthttpcachecontrol upstreamhttpcachecontrol cachecontrol reason`,
	fieldCacheResult:   `upstreamcachestatus xedgeresulttype cachecachestatus cachestatus cacheresult xcache cache result`,
	fieldLifetime:      `ttl lifetime maxage maxagesec`,
	fieldOriginSeconds: `upstreamheadertime upstreamresponsetime upstreamtime apptime origintime originfbl targetprocessingtime backendprocessingtime`,
	fieldOriginMillis: `originms origintimems upstreamms upstreamtimems upstreamresponsetimems upstreamservicetime xenvoyupstreamservicetime
		originresponsedurationms turnaroundtimemsec turnaroundtime latenciesproxy`,
	fieldOriginNanos:  `originduration originresponsetime`,
	fieldWholeSeconds: `timetofirstbyte requesttime reqtime`,
	fieldWholeMillis:  `durationms responsetimems latencyms elapsedms timetakenms`,
	fieldWholeMicros:  `durationus durationusec timetakenmicros`,
	fieldWholeAnyUnit: `timetaken duration responsetime latency httprequestlatency`,
	fieldVolume:       `volume volumeid volid vol disk diskid disknumber disknum lun asu deviceid devid device`,
}

// meaning is what a name stands for. Of two names for a field, the lower rank wins.
type meaning struct {
	field field
	rank  int
}

var meanings = func() map[string]meaning {
	all := map[string]meaning{}
	for f, names := range fieldNames {
		for i, name := range strings.Fields(names) {
			all[name] = meaning{field(f), 2 * (i + 1)} // odd ranks are for envelopes
		}
	}
	return all
}()

// vagueNames name the object or its size in a cache's trace, but in a web log
// are as likely the request's own number, key or size.
var vagueNames = strings.Fields(`id key keyid hash requestsize reqsize contentlength length len`)

// guessNotes says which of the names that the fields were found by may mean something else.
func (o Options) guessNotes(names [fieldCount]string, webLog bool, line int64) (notes []string) {
	for f, name := range names[:fieldTime] {
		if webLog && o.chosenColumns()[f] == "" && slices.Contains(vagueNames, foldName(name)) {
			notes = append(notes, fmt.Sprintf("line %d: took %q for %s, though in a web log it may be the request's own (%s chooses another)",
				line, name, fieldLabels[f], columnFlags[f]))
		}
	}
	if volume := names[fieldVolume]; !webLog && !namesPaths(names[fieldID]) && strings.HasPrefix(foldName(volume), "dev") {
		notes = append(notes, fmt.Sprintf("line %d: took %q for the disk, so one id on two of them is two objects", line, volume))
	}
	return notes
}

// namesPaths reports whether a column of ids with this name holds URLs or their paths.
func namesPaths(name string) bool {
	name = foldName(name)
	return strings.Contains(name, "uri") || strings.Contains(name, "url") || strings.Contains(name, "path")
}

// mayNameHost reports whether a name is as often the machine's as the site's.
func mayNameHost(name string) bool {
	return slices.Contains([]string{"hostname", "site", "server", "serveraddress"}, foldName(name))
}

// namesClients reports whether a sample of a field called host is of clients,
// as in the common log format and the tables and JSON that are made from it.
// A site is seldom asked for by more than an address or two.
func namesClients(hosts []string) bool {
	const mostOfASite = 2
	addresses := slices.DeleteFunc(slices.Clone(hosts), func(host string) bool {
		_, err := netip.ParseAddr(host)
		return err != nil
	})
	slices.Sort(addresses)
	return len(slices.Compact(addresses)) > mostOfASite
}

func clientsNote(line int64) string {
	return fmt.Sprintf("line %d: host holds clients' addresses, so it was left out of the objects' names", line)
}

// unitSuffixes may follow a name. No other unit of size may: "size (KB)" must
// not be read as bytes.
var unitSuffixes = map[field][]string{
	fieldSize: {"inbytes", "bytes", "byte", "b"},
	fieldTime: {"utc", "gmt", "seconds", "secs", "sec", "ms", "us", "ns", "s"},
}

// maxName is longer than any name in fieldNames, however it is padded.
const maxName = 256

// foldName ignores case, spaces and punctuation.
func foldName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKC.String(name[:min(len(name), maxName)]))
}

// meaningOf looks a name up, among the user's choices first.
func (o Options) meaningOf(name string) (meaning, bool) {
	folded := foldName(name)
	chosen := o.chosenColumns()
	for f, choice := range chosen {
		if choice != "" && foldName(choice) == folded {
			return meaning{field: field(f)}, true
		}
	}
	m, known := knownMeaning(folded)
	if !known && (strings.HasSuffix(name, "_s") || strings.HasSuffix(name, "_d")) {
		m, known = knownMeaning(foldName(name[:len(name)-len("_s")])) // Azure's exports mark a column's type
	}
	overridden := chosen[m.field] != "" || (m.field == fieldDate && o.TimeColumn != "")
	return m, known && !overridden
}

// envelopes are the JSON objects in which shippers and clouds put a log's own fields.
var envelopes = strings.Fields(`properties source doc fields attributes jsonpayload json data record event message httpmessage
	result nginx access http proxy log`)

// meaningOfPath is meaningOf for a dotted path. A name inside an envelope wins
// over the same name outside, which is the shipper's.
func (o Options) meaningOfPath(path string) (meaning, bool) {
	if m, known := o.meaningOf(path); known {
		return m, true
	}
	outer, inner, nested := strings.Cut(path, ".")
	// The shipper of the Elastic stack puts its place in the file in log.offset.
	if !nested || !slices.Contains(envelopes, foldName(outer)) || slices.Contains(vagueNames, inner) || inner == "offset" {
		return meaning{}, false
	}
	m, known := o.meaningOfPath(inner)
	m.rank = max(m.rank-1, 0)
	return m, known
}

func knownMeaning(folded string) (meaning, bool) {
	if m, known := meanings[folded]; known {
		return m, true
	}
	for _, f := range []field{fieldSize, fieldTime} {
		for _, suffix := range unitSuffixes[f] {
			if stem, ok := strings.CutSuffix(folded, suffix); ok && meanings[stem].field == f {
				return meanings[stem], true
			}
		}
	}
	return meaning{}, false
}

// noColumn as Options.TimeColumn ignores times.
const noColumn = "none"

func (o Options) chosenColumns() [fieldCount]string {
	return [fieldCount]string{fieldID: o.IDColumn, fieldSize: o.SizeColumn, fieldTime: o.TimeColumn}
}

// columnFlags names, for messages, the flag that chooses a field's column.
var columnFlags = [...]string{fieldID: "--id-column", fieldSize: "--size-column", fieldTime: "--time-column"}

// fieldLabels names the same fields in words.
var fieldLabels = [...]string{fieldID: "object ids", fieldSize: "sizes in bytes", fieldTime: "times"}
