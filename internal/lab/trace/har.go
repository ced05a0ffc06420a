package trace

import (
	"strings"

	"github.com/tidwall/gjson"
)

// harParser reads the entries of an HTTP archive, as browsers save one.
type harParser struct{}

func isHAREntry(l line) bool {
	object, ok := jsonObject(l.text)
	return ok && gjson.GetBytes(object, "startedDateTime").Exists() && gjson.GetBytes(object, "request.url").Exists()
}

var harHeaders = map[string]field{"cache-control": fieldCaching, "content-range": fieldContentRange}

func harValue(object gjson.Result, path string) []byte {
	return []byte(strings.TrimSpace(jsonText(object.Get(path))))
}

func (harParser) parse(l line, e *entry) error {
	object, ok := jsonObject(l.text)
	if !ok {
		return errNotJSON
	}
	har := gjson.ParseBytes(object)
	request, response := har.Get("request"), har.Get("response")
	url := string(harValue(request, "url"))
	if !strings.HasPrefix(url, "http") || har.Get("_fromCache").Str != "" {
		return errNotSent
	}
	url, _, _ = strings.Cut(url, "#")
	e[fieldID], e[fieldMethod], e[fieldStatus] = []byte(url), harValue(request, "method"), harValue(response, "status")
	e[fieldTime], e[fieldOriginMillis] = harValue(har, "startedDateTime"), harValue(har, "timings.wait")
	// The body's size as sent is -1 where the browser does not know it, as over HTTP/2.
	for _, name := range []string{"bodySize", "_transferSize", "content.size"} {
		size := response.Get(name)
		e[fieldSize] = []byte(jsonText(size))
		if size.Int() > 0 {
			break
		}
	}
	for _, header := range response.Get("headers").Array() {
		if f, ok := harHeaders[strings.ToLower(header.Get("name").Str)]; ok {
			if e[f] != nil {
				e[f] = append(e[f], ',')
			}
			e[f] = append(e[f], header.Get("value").Str...)
		}
	}
	return nil
}
