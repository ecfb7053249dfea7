package report

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// A Document is a Markdown file with its charts beside it. It is written as it
// goes, so a run that is cut short leaves what it had. Close reports any error.
type Document struct {
	file *os.File
	echo io.Writer
	err  error
}

// Create starts a document, and its folder if need be. Text also goes to echo.
func Create(path string, echo io.Writer) (*Document, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return &Document{file: file, echo: echo}, nil
}

// Printf adds a heading or a paragraph.
func (d *Document) Printf(format string, args ...any) {
	_, err := fmt.Fprintf(io.MultiWriter(d.file, d.echo), format+"\n\n", args...)
	d.keep(err)
}

// Table adds a table under its caption, unless it is empty.
func (d *Document) Table(caption string, t *Table) {
	if !t.Empty() {
		_, err := fmt.Fprintf(io.MultiWriter(d.file, d.echo), "%s\n\n%s\n", caption, t)
		d.keep(err)
	}
}

// Chart writes name.svg and links to it.
func (d *Document) Chart(name string, c Chart) {
	svg, err := render(c)
	if err != nil {
		d.keep(fmt.Errorf("chart %s: %w", name, err))
		return
	}
	d.keep(os.WriteFile(filepath.Join(filepath.Dir(d.file.Name()), name+".svg"), svg, 0o644))
	_, err = fmt.Fprintf(d.file, "![%s](<%s.svg>)\n\n", Escape(name), linkTo(name))
	d.keep(err)
}

// Close closes the file, and returns the first error in writing anything.
func (d *Document) Close() error { return errors.Join(d.err, d.file.Close()) }

func (d *Document) keep(err error) {
	if d.err == nil {
		d.err = err
	}
}
