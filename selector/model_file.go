package selector

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// maxModelSize leaves room for the names of tens of thousands of traces.
const maxModelSize = 4 << 20

// LoadModel reads and validates a model file.
func LoadModel(path string) (*Model, error) {
	model, err := loadModel(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return model, nil
}

func loadModel(path string) (*Model, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return ReadModel(file)
}

// ReadModel reads and validates a model of at most 4 MiB.
func ReadModel(r io.Reader) (*Model, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxModelSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxModelSize {
		return nil, errors.New("not a model: it is larger than 4 MiB")
	}
	return parseModel(textfile.Decode(data))
}

// numberList matches an indented JSON list of numbers. A string cannot
// contain one, since its line breaks are escaped.
var numberList = regexp.MustCompile(`\[\n[-+.,\deE\s]+\]`)

// WriteTo validates the model and writes it as JSON, a vector to a line.
func (m *Model) WriteTo(w io.Writer) (int64, error) {
	if err := m.Validate(); err != nil {
		return 0, err
	}
	data, err := json.MarshalIndent(m, "", "  ")
	if err != nil {
		return 0, err
	}
	data = numberList.ReplaceAllFunc(data, func(list []byte) []byte {
		return fmt.Appendf(nil, "[%s]", bytes.Join(bytes.Fields(list[1:len(list)-1]), []byte(" ")))
	})
	n, err := w.Write(append(data, '\n'))
	return int64(n), err
}

func parseModel(data []byte) (*Model, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, errors.New("not a model: the file is empty")
	}
	// The version comes first, since another version may have other fields.
	var head struct {
		Version *int `json:"version"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return nil, explainJSON(data, err)
	}
	if head.Version == nil {
		return nil, errors.New(`not a model: it has no "version"`)
	}
	if err := checkVersion(*head.Version); err != nil {
		return nil, err
	}
	model := new(Model)
	if err := json.Unmarshal(data, model); err != nil {
		return nil, explainJSON(data, err)
	}
	if err := checkFields(data); err != nil {
		return nil, err
	}
	if err := model.Validate(); err != nil {
		return nil, err
	}
	return model, nil
}

// checkFields refuses what encoding/json passes over in silence: a field that
// is unknown, repeated or missing, and null, which some programs write for NaN
// and which would be read as zero.
func checkFields(data []byte) error {
	const optional = "provenance"
	fields := []string{
		"version", "objective", "window", "features", "mean", "scale", "min", "max",
		"experts", "weights", "bias", "threshold", "fallback", optional,
	}
	var seen []string
	decoder := json.NewDecoder(bytes.NewReader(data))
	if _, err := decoder.Token(); err != nil {
		return err
	}
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		name, _ := token.(string)
		nameEnd := decoder.InputOffset()
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return err
		}
		switch {
		case !slices.Contains(fields, name):
			return errorAt(data, nameEnd, fmt.Sprintf("unknown field %.64q; did you mean %q?", name, suggest.Nearest(name, fields)))
		case slices.Contains(seen, name):
			return errorAt(data, nameEnd, fmt.Sprintf("%q is given twice", name))
		case name != optional && !bytes.ContainsRune(value, '"') && bytes.Contains(value, []byte("null")):
			return errorAt(data, nameEnd, name+" holds null, which is not a finite number or a name")
		}
		seen = append(seen, name)
	}
	for _, name := range fields {
		if name != optional && !slices.Contains(seen, name) {
			return fmt.Errorf("%q is missing", name)
		}
	}
	return nil
}

var notFinite = regexp.MustCompile(`^(?i:nan|\+?inf)`)

// explainJSON puts an error of encoding/json in the file's terms.
func explainJSON(data []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		// Offset is one past the culprit, but "nan" is taken for "null" at first.
		culprit := max(syntax.Offset-1, 0)
		if notFinite.Match(data[culprit:]) || notFinite.Match(data[max(culprit-1, 0):]) {
			return errorAt(data, culprit, "a number is not finite")
		}
		return errorAt(data, culprit, "damaged or not JSON: "+syntax.Error())
	}
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case !ok:
		return err
	case mismatch.Field == "":
		return errors.New("not a model: it is not a JSON object")
	case strings.HasPrefix(mismatch.Value, "number ") && mismatch.Type.Name() == "float64":
		return errorAt(data, mismatch.Offset, fmt.Sprintf("%s: the %.40s is not finite", mismatch.Field, mismatch.Value))
	}
	return errorAt(data, mismatch.Offset, fmt.Sprintf("%s has the wrong shape or type: unexpected %.40s", mismatch.Field, mismatch.Value))
}

func errorAt(data []byte, offset int64, problem string) error {
	return fmt.Errorf("line %d: %s", 1+bytes.Count(data[:offset], []byte("\n")), problem)
}
