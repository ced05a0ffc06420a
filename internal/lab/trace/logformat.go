package trace

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// maxLogFormat is the longest format string, in bytes.
const maxLogFormat = 16 << 10

// CheckLogFormat says what is wrong with a value for Options.LogFormat.
func CheckLogFormat(format string) error {
	_, err := compileLogFormat(format)
	return err
}

// namedLogFormats are the ones that Apache and nginx come with.
var namedLogFormats = map[string]string{
	"common":         `%h %l %u %t "%r" %>s %b`,
	"combined":       `%h %l %u %t "%r" %>s %b "%{Referer}i" "%{User-Agent}i"`,
	"vhost_combined": `%v:%p %h %l %u %t "%r" %>s %O "%{Referer}i" "%{User-Agent}i"`,
}

var nginxVariable = regexp.MustCompile(`\$(?:(\w+)|\{(\w+)\})`)

func nginxPart(parts []string) (v variable, before, after string) {
	return newVariable(parts[1] + parts[2]), "", ""
}

// compileLogFormat reads an nginx log_format or an Apache LogFormat.
func compileLogFormat(pasted string) (*pattern, error) {
	if len(pasted) > maxLogFormat {
		return nil, errors.New("it is longer than the limit of 16 KiB")
	}
	format := unquoteDirective(pasted)
	if named, ok := namedLogFormats[format]; ok {
		format = named
	}
	if nginxVariable.MatchString(format) {
		return compile(format, nginxVariable, nginxPart)
	}
	if apacheDirective.MatchString(format) {
		return compile(format, apacheDirective, apacheVariable)
	}
	return nil, errors.New("it has no $variable of nginx and no %directive of Apache; put it in single quotes, so that the shell leaves them alone")
}

const quotedPiece = `'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`

var (
	directiveStart = regexp.MustCompile(`^(?i:log_format\s+\S+(?:\s+escape=\w+)?|LogFormat|(?:Custom|Global)Log\s+(?:"[^"]*"|\S+))\s+|^(?:\w+\s+)?escape=\w+\s+`)
	directivePiece = regexp.MustCompile(`^(?:\s|#.*\n)*(` + quotedPiece + `)`)
	// directiveEnd is nginx's semicolon or Apache's nickname or condition.
	directiveEnd = regexp.MustCompile(`^(?:\s|#.*\n)*(?:;\s*(?:#.*)?|[\w-]+|(?:env|expr)=.*)?\s*$`)
	nameInFront  = regexp.MustCompile(`^\w+\s+'`)

	joinLines = strings.NewReplacer("\\\r\n", "", "\\\n", "", "\r\n", "\n", "“", `"`, "”", `"`, "‘", "'", "’", "'", "\u00a0", " ")
	unescape  = strings.NewReplacer(`\"`, `"`, `\'`, `'`, `\\`, `\`, `\t`, "\t", `\n`, "")
)

// unquoteDirective returns the format in a whole directive, in its quoted pieces,
// or as it stands.
func unquoteDirective(pasted string) string {
	text := strings.TrimSpace(joinLines.Replace(pasted))
	start := directiveStart.FindString(text)
	text = text[len(start):]
	rest := text
	if nameInFront.MatchString(rest) {
		rest = rest[strings.IndexByte(rest, '\''):]
	}
	var pieces []string
	singleQuoted := strings.HasPrefix(rest, "'")
	for piece := directivePiece.FindStringSubmatch(rest); piece != nil; piece = directivePiece.FindStringSubmatch(rest) {
		pieces = append(pieces, piece[1][1:len(piece[1])-1])
		rest = rest[len(piece[0]):]
	}
	// A bare format may itself be a row of values in double quotes.
	if len(pieces) > 0 && directiveEnd.MatchString(rest) && (start != "" || singleQuoted || len(pieces) == 1) {
		text = strings.Join(pieces, "")
	} else if start != "" {
		text = strings.TrimSuffix(text, ";")
	}
	return strings.TrimSpace(unescape.Replace(text))
}

// compile splits format at each match of syntax. For a match, read returns the
// variable, which has no name if there is none, and the text that it stands in.
func compile(format string, syntax *regexp.Regexp, read func(parts []string) (v variable, before, after string)) (*pattern, error) {
	p := &pattern{}
	text := func() *[]byte {
		if len(p.variables) == 0 {
			return &p.start
		}
		return &p.variables[len(p.variables)-1].follows
	}
	done := 0
	for _, place := range syntax.FindAllStringIndex(format, -1) {
		v, before, after := read(syntax.FindStringSubmatch(format[place[0]:place[1]]))
		*text() = append(*text(), format[done:place[0]]+before...)
		done = place[1]
		if v.name == "" {
			continue
		}
		v.follows = []byte(after)
		v.quoted = strings.HasSuffix(string(*text()), `"`) && strings.HasPrefix(format[done:], `"`)
		if err := p.add(v); err != nil {
			return nil, err
		}
	}
	*text() = append(*text(), format[done:]...)
	return p, p.chooseFields()
}

// add appends a variable, or joins it to the last if no text stands between them.
func (p *pattern) add(v variable) error {
	if len(p.variables) == 0 || len(p.variables[len(p.variables)-1].follows) > 0 {
		p.variables = append(p.variables, v)
		return nil
	}
	last := &p.variables[len(p.variables)-1]
	switch {
	case last.field == fieldID && (v.field == fieldQuery || v.name == "is_args"):
	case last.name == "is_args" && v.field == fieldQuery:
		*last = v
	case last.field == fieldCount && v.field == fieldCount:
		last.shape, last.follows = anyText, v.follows
	case v.field == fieldID && v.name != "request":
		last.beforePath = true
		p.variables = append(p.variables, v)
	default:
		return fmt.Errorf("nothing stands between %s and %s, so they cannot be told apart", last.name, v.name)
	}
	return nil
}

// chooseFields keeps the most trusted variable for each field.
func (p *pattern) chooseFields() error {
	rank := func(v *variable) int {
		if v.name == "request" {
			return 0 // it has the method as well
		}
		m, _ := knownMeaning(foldName(v.name))
		return m.rank
	}
	var best [fieldCount + 1]*variable
	for i := range p.variables {
		if v := &p.variables[i]; best[v.field] == nil || rank(v) < rank(best[v.field]) {
			best[v.field] = v
		}
	}
	switch {
	case best[fieldID] == nil:
		return errors.New("it names no object: it needs $request, $request_uri or $uri, or Apache's %r or %U")
	case best[fieldSize] == nil:
		return errors.New("it has no size: it needs $body_bytes_sent or $bytes_sent, or Apache's %b, %B or %O")
	}
	p.requestLine = best[fieldID].name == "request"
	for i := range p.variables {
		if v := &p.variables[i]; v != best[v.field] {
			v.field = fieldCount
		}
	}
	return nil
}

// variableShapes holds the variables whose shape does not follow from their field.
// The last five names are for knownFormats.
var variableShapes = map[string]valueShape{
	"request": anyText, "uri": anyText, "remote_addr": oneWord, "scheme": aName, "server_port": aNumber, "request_length": aNumber,
	"msec": aNumber, "word": oneWord, "name": aName, "number": aNumber, "text": anyText, "extra": anyText,
}

var fieldShapes = map[field]valueShape{
	fieldID: oneWord, fieldHost: oneWord, fieldQuery: oneWord, fieldSize: aNumber, fieldStatus: aStatus, fieldMethod: aMethod,
	fieldTime: aTime, fieldDate: aTime, fieldCacheResult: oneWord,
}

// requestHeaders are nginx's variables that sound like the response's.
var requestHeaders = []string{"content_length", "http_status", "http_method", "http_cache_control"}

// newVariable looks one of nginx's names up as a column's name is.
func newVariable(name string) variable {
	v := variable{name: name, field: fieldCount}
	if m, known := knownMeaning(foldName(name)); known && !slices.Contains(requestHeaders, name) {
		v.field, v.shape = m.field, fieldShapes[m.field]
	}
	if isTiming(v.field) {
		v.shape = aDuration
	}
	if s, ok := variableShapes[name]; ok {
		v.shape = s
	}
	switch name {
	case "time_local":
		v.blanks = 1
	case "extra":
		v.field = fieldExtra
	}
	return v
}
