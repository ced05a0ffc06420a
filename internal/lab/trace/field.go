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
	fieldCount
)

// entry holds one line's fields as text. A field that the format lacks is nil.
type entry [fieldCount][]byte

// fieldNames lists each field's names as foldName spells them, the most
// trusted first. A bare "id" is late because it often numbers the rows.
var fieldNames = [fieldCount]string{
	fieldID: `objid objectid cachekey objectkey key requesturi requesturl httprequestrequesturl clientrequesturi
		request requestline url urloriginal uri csuri csuristem requrl requri requestpath reqpath urlpath uripath path
		object obj objectname hashedpathquery hashedhostpathquery anonymizedkey keyid contentid itemid fileid blockid
		lbn lba offset block id item resource filename file hash`,
	fieldSize: `objsize objectsize size bodybytessent responsesize httprequestresponsesize httpresponsebodybytes
		responsebodysize respbodysize downstreamcontentsize edgeresponsebytes responsebytes bodybytes bytes bytessent sentbytes scbytes
		filesize contentsize iosize valuesize requestsize reqsize contentlength length len sz`,
	fieldTime: `timestamp ts time timeiso8601 timelocal datetime msec clocktime realtime requesttimestamp relativeunix
		unixtime epoch reqtimesec startutc edgestarttimestamp t`,
	fieldDate:          `date day`,
	fieldMethod:        `requestmethod reqmethod method httpmethod csmethod httprequestmethod httprequestrequestmethod clientrequestmethod verb`,
	fieldStatus:        `status statuscode httpstatus responsestatus responsecode scstatus httprequeststatus httpresponsestatuscode downstreamstatus edgeresponsestatus code response`,
	fieldHost:          `requesthost reqhost httphost vhost cshost clientrequesthost urldomain host servername`,
	fieldQuery:         `args querystring querystr query csuriquery urlquery`,
	fieldContentRange:  `respheaderscontentrange senthttpcontentrange contentrange`,
	fieldCaching:       `respheaderscachecontrol senthttpcachecontrol upstreamhttpcachecontrol cachecontrol reason`,
	fieldCacheResult:   `upstreamcachestatus xedgeresulttype cachecachestatus cachestatus cacheresult xcache cache result`,
	fieldLifetime:      `ttl lifetime maxage maxagesec`,
	fieldOriginSeconds: `upstreamheadertime upstreamresponsetime upstreamtime origintime originfbl targetprocessingtime backendprocessingtime`,
	fieldOriginMillis: `originms origintimems upstreamms upstreamtimems upstreamresponsetimems upstreamservicetime xenvoyupstreamservicetime
		originresponsedurationms turnaroundtimemsec turnaroundtime`,
	fieldOriginNanos:  `originduration originresponsetime`,
	fieldWholeSeconds: `timetofirstbyte requesttime`,
	fieldWholeMillis:  `durationms responsetimems latencyms elapsedms timetakenms`,
	fieldWholeMicros:  `durationus durationusec timeus`,
	fieldWholeAnyUnit: `timetaken duration responsetime latency httprequestlatency`,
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
			all[name] = meaning{field(f), i + 1}
		}
	}
	return all
}()

// vagueNames name the object or its size in a cache's trace, but in a web log
// are as likely the request's own number, key or size.
var vagueNames = strings.Fields(`id key keyid hash requestsize reqsize contentlength length len`)

// vagueNote returns a note if a web log's id or size was found by such a name.
func (o Options) vagueNote(f field, name string, line int64) []string {
	if o.chosenColumns()[f] != "" || !slices.Contains(vagueNames, foldName(name)) {
		return nil
	}
	return []string{fmt.Sprintf("line %d: took %q for %s, though in a web log it may be the request's own (%s chooses another)",
		line, name, fieldLabels[f], columnFlags[f])}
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
	overridden := chosen[m.field] != "" || (m.field == fieldDate && o.TimeColumn != "")
	return m, known && !overridden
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
