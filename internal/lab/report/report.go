// Package report writes results as one self-contained HTML page, with a
// CSV file for each of its tables. It knows nothing of what was measured.
package report

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"
)

// PageName is the page's file name in the report's folder.
const PageName = "report.html"

//go:embed page.html
var pageSource string

var page = template.Must(template.New(PageName).Parse(pageSource))

// Report is a page of sections. All its strings are plain text.
type Report struct {
	Title, Subtitle string
	Sections        []*Section
}

// Section is a titled run of blocks.
type Section struct {
	ID, Title string
	Blocks    []Block
}

// Block is one element of a section. Exactly one field is set.
type Block struct {
	Heading, Lead, Text, Note, Command string
	Table                              *Table
	Figure                             *Figure
}

// Section appends a section. The id is its anchor.
func (r *Report) Section(id, title string) *Section {
	s := &Section{ID: id, Title: title}
	r.Sections = append(r.Sections, s)
	return s
}

// Heading starts a subsection.
func (s *Section) Heading(text string) { s.Blocks = append(s.Blocks, Block{Heading: text}) }

// Lead adds a conclusion, set larger than other text.
func (s *Section) Lead(text string) { s.Blocks = append(s.Blocks, Block{Lead: text}) }

// Text adds a paragraph.
func (s *Section) Text(text string) { s.Blocks = append(s.Blocks, Block{Text: text}) }

// Note adds a caveat, or says why a study is absent.
func (s *Section) Note(text string) { s.Blocks = append(s.Blocks, Block{Note: text}) }

// Command adds a line to type.
func (s *Section) Command(text string) { s.Blocks = append(s.Blocks, Block{Command: text}) }

// Table adds an empty table, whose CSV file is name.csv. On a page that stands
// alone, tables have no name.
func (s *Section) Table(name, caption string, columns ...string) *Table {
	t := &Table{Name: name, Caption: caption, Columns: columns}
	s.Blocks = append(s.Blocks, Block{Table: t})
	return t
}

// Figure adds charts side by side under one caption and one legend.
func (s *Section) Figure(caption string, charts ...Chart) {
	s.Blocks = append(s.Blocks, Block{Figure: &Figure{Caption: caption, Charts: charts}})
}

// Tables returns every table, in the order of the page.
func (r *Report) Tables() (tables []*Table) {
	for _, s := range r.Sections {
		for _, b := range s.Blocks {
			if b.Table != nil {
				tables = append(tables, b.Table)
			}
		}
	}
	return tables
}

// Page draws the page.
func (r *Report) Page() ([]byte, error) {
	var html bytes.Buffer
	if err := page.Execute(&html, r); err != nil {
		return nil, fmt.Errorf("drawing the report: %w", err)
	}
	return html.Bytes(), nil
}

// Write puts the page and the CSV files in the folder, each whole or not at all.
func (r *Report) Write(folder string) error {
	html, err := r.Page()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	for _, t := range r.Tables() {
		data, err := t.csv()
		if err != nil {
			return fmt.Errorf("table %s: %w", t.Name, err)
		}
		if err := renameio.WriteFile(filepath.Join(folder, t.Name+".csv"), data, 0o666); err != nil {
			return err
		}
	}
	return renameio.WriteFile(filepath.Join(folder, PageName), html, 0o666)
}
