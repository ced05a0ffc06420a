package eval

import (
	"fmt"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
)

// omissions are the parts of a report that its traces are too few or too short
// for. They are named once, at the end, in place of an empty heading each.
type omissions []omission

type omission struct {
	need  string
	parts []string
}

func (o *omissions) add(part, need string) {
	i := slices.IndexFunc(*o, func(other omission) bool { return other.need == need })
	if i < 0 {
		*o = append(*o, omission{need, []string{part}})
		return
	}
	(*o)[i].parts = append((*o)[i].parts, part)
}

func (o omissions) addTo(r *report.Report) {
	if len(o) == 0 {
		return
	}
	section := r.Section("left-out", "Left out")
	for _, omitted := range o {
		section.Text(fmt.Sprintf("The report would add %s if it had %s.", series(omitted.parts), omitted.need))
	}
}
