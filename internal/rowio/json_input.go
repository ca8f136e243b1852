package rowio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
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

// next calls read with the decoder at an object, and returns the object's line, or 0 at the end.
func (j *jsonRecords) next(read func() error) (line int64, err error) {
	d := j.decoder
	for kind := d.PeekKind(); kind != '{'; kind = d.PeekKind() {
		_, err := d.ReadToken()
		switch {
		case errors.Is(err, io.EOF):
			return 0, nil
		case err != nil:
			return 0, j.explain(j.lines.at(d.InputOffset()), err)
		case kind != ']' && (kind != '[' || d.StackDepth() > 1):
			return 0, atLine(j.lines.at(d.InputOffset()-1), "expected an object with a value for each column")
		}
	}
	unread := d.UnreadBuffer()
	line = j.lines.at(d.InputOffset() + int64(bytes.IndexByte(unread, '{')))
	if err := read(); err != nil {
		return 0, j.explain(line, err)
	}
	return line, nil
}

func (j *jsonRecords) explain(line int64, err error) error {
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !isSyntax:
		return atLine(line, "%w", err)
	case j.decoder.StackDepth() == 0:
		line = j.lines.at(syntax.ByteOffset)
	}
	if strings.Contains(syntax.Err.Error(), "UTF-8") {
		return atLine(line, "%s", encodingHint)
	}
	if at := syntax.JSONPointer.LastToken(); at != "" && errors.Is(err, jsontext.ErrDuplicateName) {
		return atLine(line, "%q appears twice", at)
	}
	return atLine(line, "it is not valid JSON: %w", syntax.Err)
}

// lineCounter turns offsets, asked for in ascending order, into line numbers.
type lineCounter struct {
	reader   io.Reader
	read     int64
	passed   int64
	newlines []int64 // offsets of those not yet passed
}

func (c *lineCounter) Read(p []byte) (int, error) {
	n, err := c.reader.Read(p)
	for at := 0; ; at++ {
		next := bytes.IndexByte(p[at:n], '\n')
		if next < 0 {
			break
		}
		at += next
		c.newlines = append(c.newlines, c.read+int64(at))
	}
	c.read += int64(n)
	return n, err
}

func (c *lineCounter) at(offset int64) int64 {
	for len(c.newlines) > 0 && c.newlines[0] < offset {
		c.newlines, c.passed = c.newlines[1:], c.passed+1
	}
	return c.passed + 1
}

type jsonSource struct {
	input   *Input
	records *jsonRecords
	speller speller
	fields  []schema.Field
}

func newJSONSource(in *Input, columns []schema.Field) *jsonSource {
	return &jsonSource{in, newJSONRecords(in.bytes), speller{Dialect: in.dialect}, columns}
}

func (s *jsonSource) next(limit int) (*Batch, error) {
	b, d := s.input.emptyBatch(s.fields), s.records.decoder
	wouldWait := func() bool { return s.input.wouldWait() && len(bytes.TrimSpace(d.UnreadBuffer())) == 0 }
	return b.fill(limit, wouldWait, func() (int64, error) {
		return s.records.next(func() error { return s.speller.appendMembers(d, s.fields, b.Columns, true) })
	})
}

// appendMembers reads an object into a vector for each field. A missing member is null.
func (s *speller) appendMembers(d *jsontext.Decoder, fields []schema.Field, vectors []*column.Vector, isRow bool) error {
	before, guess := vectors[0].Len, 0
	err := eachMember(d, func(name string) error {
		i := guess
		if i >= len(fields) || fields[i].Name != name {
			i = findColumn(fields, name)
		}
		switch guess = i + 1; {
		case i < 0 && isRow && name == schema.SnapshotColumn:
			return d.SkipValue()
		case i < 0 && isRow:
			return errNoColumn(name)
		case i < 0:
			return fmt.Errorf("there is no field %q", name)
		case vectors[i].Len > before:
			return fmt.Errorf("%q appears twice", fields[i].Name)
		}
		err := s.appendJSON(d, vectors[i])
		if err != nil && isRow {
			return fmt.Errorf("column %s: %w", fields[i].Name, err)
		} else if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return nil
	})
	for _, v := range vectors {
		if v.Len == before {
			v.Append(value.Null)
		}
	}
	return err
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
		return eachItem(d, func() error { return s.appendJSON(d, v.Children[0]) })
	case kind == '{' && v.Layout == value.List && v.Type.Kind != schema.Array:
		defer v.EndList(v.Children[0].Len)
		return eachMember(d, func(key string) error {
			if err := s.appendText(v.Children[0], key); err != nil {
				return err
			}
			return s.appendJSON(d, v.Children[1])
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
	default: // JSON has one way to spell a number.
		var scalar value.Datum
		scalar, err = value.Parse(v.Type, token.String())
		v.Append(scalar)
	}
	return err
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
	if !v.Type.Kind.IsNested() {
		d, err := s.parse(v.Type, text)
		v.Append(d)
		return err
	}
	d := jsontext.NewDecoder(strings.NewReader(text))
	if err := s.appendJSON(d, v); err != nil {
		return err
	}
	if _, err := d.ReadToken(); !errors.Is(err, io.EOF) {
		return errors.New("text follows the JSON value")
	}
	return nil
}
