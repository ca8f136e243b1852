package rowio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tamp-lake/tamp/internal/base/limits"
	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// jsonRecords steps through objects that follow one another, or that an array holds.
type jsonRecords struct {
	decoder *jsontext.Decoder
	lines   lineCounter
}

func newJSONRecords(r io.Reader) *jsonRecords {
	j := &jsonRecords{lines: lineCounter{reader: r}}
	j.decoder = jsontext.NewDecoder(&j.lines)
	return j
}

// next calls read with the decoder at an object, and returns the object's line, or 0 at the end, and its size.
func (j *jsonRecords) next(read func() error) (line, size int64, err error) {
	d := j.decoder
	for kind := d.PeekKind(); kind != '{'; kind = d.PeekKind() {
		_, err := d.ReadToken()
		switch {
		case errors.Is(err, io.EOF):
			return 0, 0, nil
		case err != nil:
			return 0, 0, j.explain(j.lines.at(d.InputOffset()), err)
		case kind != ']' && (kind != '[' || d.StackDepth() > 1):
			return 0, 0, atLine(j.lines.at(d.InputOffset()-1), "expected an object with a value for each column")
		}
	}
	start := d.InputOffset() + int64(bytes.IndexByte(d.UnreadBuffer(), '{'))
	line = j.lines.at(start)
	if err := read(); err != nil {
		return 0, 0, j.explain(line, err)
	}
	j.lines.at(d.InputOffset()) // This frees the row's bytes, so that they do not count towards the next row's limit.
	return line, d.InputOffset() - start, nil
}

func (j *jsonRecords) explain(line int64, err error) error {
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case j.lines.err != nil && errors.Is(err, j.lines.err) && !errors.Is(err, io.EOF):
		return atLine(line, "%w", j.lines.err)
	case !isSyntax:
		return atLine(line, "%w", err)
	case j.decoder.StackDepth() == 0:
		line = j.lines.at(syntax.ByteOffset)
	}
	text := syntax.Err.Error()
	at := syntax.JSONPointer.LastToken()
	switch {
	case strings.Contains(text, "UTF-8"):
		return atLine(line, "%s", encodingHint)
	case at != "" && errors.Is(err, jsontext.ErrDuplicateName):
		return atLine(line, "%.60q appears twice", at)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return atLine(line, "its JSON is cut short")
	case strings.Contains(text, "'N' at start"), strings.Contains(text, "'I' at start"):
		return atLine(line, `it is not valid JSON: %w; write null, or "NaN" and "Infinity" in quotes`, syntax.Err)
	}
	return atLine(line, "it is not valid JSON: %w", syntax.Err)
}

// lineCounter turns offsets, asked for in ascending order, into line numbers.
// It reads at most limits.RowSize bytes past the last offset that was asked for.
type lineCounter struct {
	reader io.Reader
	err    error
	ahead  bytes.Buffer
	// passed counts the bytes before those ahead, and newlines the line ends among them.
	passed, newlines int64
}

func (c *lineCounter) Read(p []byte) (n int, err error) {
	if room := limits.RowSize - c.ahead.Len(); room == 0 {
		c.err = limits.ErrRowSize
	} else {
		n, c.err = c.reader.Read(p[:min(len(p), room)])
		c.ahead.Write(p[:n])
	}
	return n, c.err
}

func (c *lineCounter) at(offset int64) int64 {
	passed := c.ahead.Next(int(max(offset-c.passed, 0)))
	c.passed += int64(len(passed))
	c.newlines += int64(bytes.Count(passed, []byte("\n")))
	return c.newlines + 1
}

type jsonSource struct {
	input   *Input
	records *jsonRecords
	speller speller
	fields  []schema.Field
}

func newJSONSource(in *Input, columns []schema.Field) *jsonSource {
	return &jsonSource{input: in, records: newJSONRecords(in.bytes), speller: newSpeller(in.dialect, 0), fields: columns}
}

func (s *jsonSource) next(limit int) (*Batch, error) {
	b := s.input.emptyBatch(s.fields)
	d := s.records.decoder
	wouldWait := func() bool { return s.input.wouldWait() && len(bytes.TrimSpace(d.UnreadBuffer())) == 0 }
	return b.fill(limit, wouldWait, func() (line, size int64, err error) {
		return s.records.next(func() error { return s.speller.appendMembers(d, s.fields, b.Columns, true) })
	})
}

// appendMembers reads an object into a vector for each field. A missing member is null.
// isRow tells a table's row from the value of a ROW column.
func (s *speller) appendMembers(d *jsontext.Decoder, fields []schema.Field, vectors []*column.Vector, isRow bool) error {
	before := vectors[0].Len
	guess := 0 // Members mostly come in the order of the fields, which spares a look-up.
	err := eachMember(d, func(name string) error {
		i := guess
		if i >= len(fields) || fields[i].Name != name {
			i = s.namesOf(fields).find(name)
		}
		guess = i + 1
		switch {
		case isRow && (isSkipped(s.SkipColumns, name) || i < 0 && name == schema.SnapshotColumn):
			return d.SkipValue()
		case i < 0 && isRow:
			return errNoColumn(name)
		case i < 0:
			return fmt.Errorf("there is no field %.60q", name)
		case vectors[i].Len > before:
			return fmt.Errorf("%q appears twice", fields[i].Name)
		}
		err := s.appendJSON(d, vectors[i])
		switch {
		case err == nil:
			return nil
		case isRow:
			return fmt.Errorf("column %s: %w", fields[i].Name, err)
		}
		return fmt.Errorf("%s: %w", name, err)
	})
	for _, v := range vectors {
		if v.Len == before {
			v.Append(value.Null)
		}
	}
	return err
}

func (s *speller) namesOf(fields []schema.Field) *names {
	if s.names[&fields[0]] == nil {
		s.names[&fields[0]] = newNames(fields)
	}
	return s.names[&fields[0]]
}

// eachItem reads an array or object, with the decoder before each item in turn.
func eachItem(d *jsontext.Decoder, read func() error) error {
	_, err := d.ReadToken()
	for err == nil && d.PeekKind() != ']' && d.PeekKind() != '}' {
		err = read()
	}
	if err == nil {
		_, err = d.ReadToken()
	}
	return err
}

func eachMember(d *jsontext.Decoder, read func(name string) error) error {
	return eachItem(d, func() error {
		name, err := d.ReadToken()
		if err != nil {
			return err
		}
		return read(name.String())
	})
}

func (s *speller) appendJSON(d *jsontext.Decoder, v *column.Vector) (err error) {
	switch kind := d.PeekKind(); {
	case kind == '{' && v.Type.Kind == schema.Row:
		err = s.appendMembers(d, v.Type.Fields, v.Children, false)
		v.Grew(1, false)
		return err
	case kind == '[' && v.Type.Kind == schema.Array:
		defer v.EndList(v.Children[0].Len)
		return eachItem(d, func() error { return s.appendElement(d, v.Children[0]) })
	case kind == '{' && v.Layout == value.List && v.Type.Kind != schema.Array:
		defer v.EndList(v.Children[0].Len)
		return eachMember(d, func(key string) error {
			if err := s.appendText(v.Children[0], key); err != nil {
				return err
			}
			return s.appendElement(d, v.Children[1])
		})
	}
	token, err := d.ReadToken()
	switch kind := token.Kind(); {
	case err != nil:
	case kind == 'n':
		v.Append(value.Null)
	case kind == '{' || kind == '[' || v.Type.Kind.IsNested():
		err = fmt.Errorf("expected %s, for %s", jsonShape(v.Type.Kind), v.Type)
	case kind == '"':
		err = s.appendText(v, token.String())
	case v.Type.Kind.IsBinary():
		err = fmt.Errorf("expected base64 in quotes, for %s", v.Type)
	case v.Type.Kind == schema.Boolean:
		err = s.appendText(v, token.String())
	default: // JSON has one way to spell a number.
		var scalar value.Datum
		scalar, err = value.ParseInput(v.Type, token.String())
		v.Append(scalar)
	}
	return err
}

// appendElement stops a collection whose values take far more room than their text, as {} does for a wide row.
func (s *speller) appendElement(d *jsontext.Decoder, elements *column.Vector) error {
	const sizeCheckEvery = 64
	if elements.Len%sizeCheckEvery == sizeCheckEvery-1 && elements.Size() > 2*limits.RowSize {
		return limits.ErrRowSize
	}
	return s.appendJSON(d, elements)
}

func jsonShape(kind schema.Kind) string {
	switch {
	case kind == schema.Array:
		return "an array"
	case kind.IsNested():
		return "an object"
	}
	return "a single value"
}

// appendText reads a value from text, in which a nested one is JSON.
func (s *speller) appendText(v *column.Vector, text string) error {
	if v.Layout != value.Bytes && s.standsForNull(text) {
		v.Append(value.Null)
		return nil
	}
	if !v.Type.Kind.IsNested() {
		d, err := s.parse(v.Type, text)
		if err != nil {
			d, err = s.parseAgain(v.Type, text, err)
		}
		v.Append(d)
		return err
	}
	d := jsontext.NewDecoder(strings.NewReader(text))
	err := s.appendJSON(d, v)
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return value.Misfit(text, v.Type, fmt.Errorf("it is not valid JSON: %w", syntax.Err))
	}
	if err != nil {
		return err
	}
	if _, err := d.ReadToken(); !errors.Is(err, io.EOF) {
		return errors.New("text follows the JSON value")
	}
	return nil
}
