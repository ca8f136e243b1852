package rowio

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// nullMark is null without quotes, as databases export it. It also keeps a row of nulls from looking empty.
const nullMark = `\N`

type csvSource struct {
	input   *Input
	rows    *csvRows
	speller speller
	fields  []schema.Field // for each kept cell
	// needsDigits says for each field whether a number must have all of its digits.
	needsDigits []bool
	signs       exportSigns
	// The word NULL is null in a number or a date. If text has it too, the file does not say what it is there.
	nullWordAsNull, nullWordAsText bool
}

func newCSVSource(in *Input, columns *names, key []string) (*csvSource, error) {
	rows, err := in.readHeader(namesColumns(columns), takeFirstHeader)
	if err != nil {
		return nil, err
	}
	s := &csvSource{input: in, rows: rows, speller: newSpeller(in.dialect, rows.scanner.delimiter)}
	named := map[int]bool{}
	unknown := []string{}
	kept := rows.kept
	rows.kept = nil
	for _, at := range kept {
		name := rows.header[at].text
		i := columns.find(name)
		switch {
		case i < 0 && name == schema.SnapshotColumn: // It is skipped.
		case i < 0:
			unknown = append(unknown, name)
		case named[i]:
			return nil, atLine(rows.headerLine, "the header names the column %s twice", columns.fields[i].Name)
		default:
			named[i] = true
			rows.kept = append(rows.kept, at)
			s.fields = append(s.fields, columns.fields[i])
		}
	}
	switch {
	case len(named) == 0 && len(rows.header) > 0:
		return nil, atLine(rows.headerLine, "%.60q is not a column of the table; the file needs a header of column names",
			rows.header[0].text)
	case len(unknown) > 0:
		return nil, atLine(rows.headerLine, "%w", errNoColumn(unknown[0]))
	}
	s.signs.looksLikeExport = rows.scanner.delimiter == '\t' || len(rows.header) == 1 && in.isTSV
	for _, field := range s.fields {
		isExact := field.Type.Kind.IsInteger() || field.Type.Kind == schema.Decimal || slices.Contains(key, field.Name)
		s.needsDigits = append(s.needsDigits, isExact && !in.dialect.ExactExponents)
	}
	return s, nil
}

func (s *csvSource) next(limit int) (*Batch, error) {
	b := s.input.emptyBatch(s.fields)
	return b.fill(limit, s.input.wouldWait, func() (line, size int64, err error) {
		cells, line, err := s.rows.next()
		if line == 0 {
			return 0, 0, err
		}
		if s.rows.scanner.hasBackslash {
			if err := s.signs.check(s.rows, cells); err != nil {
				return 0, 0, atLine(line, "%w", err)
			}
		}
		for i, at := range s.rows.kept {
			err := s.appendCell(b.Columns[i], cells[at])
			if err == nil && s.needsDigits[i] {
				err = checkNotRounded(cells[at].text)
			}
			if err != nil {
				return 0, 0, atLine(line, "column %s: %w", s.fields[i].Name, err)
			}
		}
		return line, s.rows.scanner.size, nil
	})
}

// isNull reports the cells that are null in a column of any type.
func (d Dialect) isNull(c cell) bool {
	if c.quoted {
		return c.text == "" && d.Null == `""` // for files that quote every field
	}
	return c.text == "" || c.text == nullMark || c.text == d.Null
}

func isNullWord(text string) bool { return strings.EqualFold(strings.TrimSpace(text), "null") }

func (s *csvSource) appendCell(v *column.Vector, c cell) error {
	if s.speller.isNull(c) {
		v.Append(value.Null)
		return nil
	}
	if isNullWord(c.text) {
		isText := v.Layout == value.Bytes
		if !isText {
			s.nullWordAsNull = true
		} else if !c.quoted {
			s.nullWordAsText = true
		}
		if s.nullWordAsNull && s.nullWordAsText {
			return fmt.Errorf("%q is in text and in other columns; if it is null in all, say so with --null %s, or else quote the text",
				c.text, c.text)
		}
		if !isText {
			v.Append(value.Null)
			return nil
		}
	}
	return s.speller.appendText(v, c.text)
}
