package rowio

import (
	"bufio"
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

const (
	delimiters = ",;\t|"
	// headerSearch is how many records may come before the header, as a title does.
	headerSearch = 10
	// Values of csvSource.targets besides a field's position.
	skippedCell, unnamedCell = -1, -2
)

type csvSource struct {
	input   *Input
	scanner csvScanner
	speller speller
	fields  []schema.Field
	targets []int // for each cell
}

// findHeader chooses the delimiter and header that score best among the first
// records, the earliest of equals, and leaves the scanner after that header.
func (in *Input) findHeader(score func([]cell) int) (scanner csvScanner, header []cell, line int64, err error) {
	candidates := delimiters
	if d := strings.NewReplacer(`\t`, "\t", "tab", "\t").Replace(in.dialect.Delimiter); len(d) == 1 {
		candidates = d
	} else if d != "" {
		return scanner, nil, 0, fmt.Errorf("the delimiter %q is not one ASCII character", d)
	}
	scanner = csvScanner{reader: in.bytes, line: 1, delimiter: candidates[0]}
	start, best, records := peekBuffered(in.bytes), 0, 1
	for _, delimiter := range []byte(candidates) {
		trial := csvScanner{reader: bufio.NewReader(bytes.NewReader(start)), line: 1, delimiter: delimiter}
		for n := 1; n <= headerSearch; n++ {
			cells, line, _ := trial.next()
			if line == 0 {
				break
			}
			if points := score(cells); points > best {
				best, records, scanner.delimiter = points, n, delimiter
			}
		}
	}
	for ; records > 0 && err == nil; records-- {
		header, line, err = scanner.next()
	}
	scanner.spaced = len(header) > 1 && !slices.ContainsFunc(header[1:], func(c cell) bool { return !strings.HasPrefix(c.text, " ") })
	return scanner, header, line, err
}

func newCSVSource(in *Input, columns []schema.Field) (*csvSource, error) {
	scanner, header, line, err := in.findHeader(func(cells []cell) int {
		named := map[int]bool{}
		for _, c := range cells {
			named[findColumn(columns, c.text)] = true
		}
		delete(named, -1)
		return len(named)
	})
	if err != nil {
		return nil, err
	}
	s := &csvSource{input: in, scanner: scanner, speller: speller{in.dialect, scanner.delimiter == ';'}}
	for _, c := range header {
		i := findColumn(columns, c.text)
		switch {
		case c.blank():
			s.targets = append(s.targets, unnamedCell)
		case i < 0 && c.text == schema.SnapshotColumn:
			s.targets = append(s.targets, skippedCell)
		case !utf8.ValidString(c.text):
			return nil, atLine(line, "header: %s", encodingHint)
		case i < 0:
			return nil, atLine(line, "%w; the file needs a header of column names", errNoColumn(c.text))
		case slices.ContainsFunc(s.fields, func(f schema.Field) bool { return f.Name == columns[i].Name }):
			return nil, atLine(line, "the header names the column %s twice", columns[i].Name)
		default:
			s.targets, s.fields = append(s.targets, len(s.fields)), append(s.fields, columns[i])
		}
	}
	return s, nil
}

func (s *csvSource) next(limit int) (*Batch, error) {
	b := s.input.emptyBatch(s.fields)
	return b.fill(limit, s.input.wouldWait, func() (int64, error) {
		cells, line, err := s.scanner.next()
		if line == 0 {
			return 0, err
		}
		for at := range max(len(cells), len(s.targets)) {
			target := unnamedCell
			if at < len(s.targets) {
				target = s.targets[at]
			}
			switch {
			case at >= len(cells) && target >= 0:
				return 0, atLine(line, "column %s: the row ends after %d of the header's %d fields", s.fields[target].Name, len(cells), len(s.targets))
			case target >= 0:
				if err := s.appendCell(b.Columns[target], cells[at]); err != nil {
					return 0, atLine(line, "column %s: %w", s.fields[target].Name, err)
				}
			case target == unnamedCell && at < len(cells) && !cells[at].blank():
				return 0, atLine(line, "field %d, %q, has no name in the header", at+1, cells[at].text)
			}
		}
		return line, nil
	})
}

func (s *csvSource) appendCell(v *column.Vector, c cell) error {
	holdsAnyText := v.Layout == value.Bytes
	switch {
	case !c.quoted && (c.text == "" || c.text == s.speller.Null),
		!holdsAnyText && (c.blank() || c.text == `\N` || strings.EqualFold(strings.TrimSpace(c.text), "null")):
		v.Append(value.Null)
		return nil
	}
	err := s.speller.appendText(v, c.text)
	if err != nil && slices.Contains([]string{"NA", "N/A", "n/a", "#N/A", "-", "None"}, c.text) {
		return fmt.Errorf("%w; if it means null, say so with --null %s", err, c.text)
	}
	return err
}
