package rowio

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tamp-lake/tamp/internal/base/limits"
	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// sampleRows is how much of a text file decides its columns' types.
const sampleRows = 100_000

// scalarGuesses are tried in order; a column gets the first that holds all its values.
var scalarGuesses = [...]schema.Type{
	{Kind: schema.Boolean},
	{Kind: schema.BigInt},
	{Kind: schema.Double},
	{Kind: schema.Decimal, Precision: 38, Scale: 18},
	{Kind: schema.Date},
	{Kind: schema.Time, Precision: 3},
	{Kind: schema.Timestamp, Precision: 6},
	{Kind: schema.Timestamp, Precision: 9},
	{Kind: schema.TimestampLTZ, Precision: 6},
	{Kind: schema.TimestampLTZ, Precision: 9},
}

// code matches digits that would not survive as a number: a phone number or a postcode.
var code = regexp.MustCompile(`^(\+\d|-?0\d)`)

// groupedCode matches what reads as a number in thousands, but is as likely a phone number or an id: 912.345.678.
var groupedCode = regexp.MustCompile(`^\d{3}([. ]\d{3}){2,}$`)

func isGroupedCode(text string) bool {
	if len(text) < len("912.345.678") {
		return false
	}
	address, err := netip.ParseAddr(text)
	return err == nil && address.Is4() || groupedCode.MatchString(text)
}

// guess narrows down the type of a column, or of a value nested in one.
type guess struct {
	name     string
	nested   schema.Kind // Array or Row, if any value was one
	members  []*guess
	byName   map[string]*guess
	seen     bool // whether any value was a scalar
	ruledOut [len(scalarGuesses)]bool
	// A value such as 192.168.100.200 is a number only beside others that show that the column has separators, such as 1.234,5.
	hasGroupedCode, hasSeparators bool
}

// sampler fills in guesses.
type sampler struct {
	speller
	fields int
}

// Infer returns columns that can hold the file's rows, reading a sample of a text file.
func (in *Input) Infer() (fields []schema.Field, err error) {
	var row guess
	s := sampler{speller: newSpeller(in.dialect, 0)}
	switch in.dialect.Format {
	case Parquet:
		fields, err = s.sampleParquet(in, &row)
	case JSON:
		err = s.sampleJSON(in, &row)
	default:
		err = s.sampleCSV(in, &row)
	}
	fields = slices.DeleteFunc(append(fields, row.fields()...), func(f schema.Field) bool {
		return fold(f.Name) == schema.OpColumn || f.Name == schema.SnapshotColumn
	})
	if err == nil && len(fields) == 0 {
		err = errors.New("it has no columns")
	}
	return fields, in.explain(err)
}

// sampleParquet returns the stored columns, and guesses those in the file's path.
func (s *sampler) sampleParquet(in *Input, row *guess) ([]schema.Field, error) {
	_, stored, err := in.parquetFields()
	for _, v := range in.directoryValues(stored) {
		row.members = append(row.members, &guess{name: v.name}) // One value says too little of a type.
	}
	preferTextUUIDs(stored)
	return stored, err
}

func preferTextUUIDs(fields []schema.Field) {
	for i, field := range fields {
		preferTextUUIDs(field.Type.Fields)
		if field.Type.Kind == schema.Binary {
			fields[i].Type = column.String
		}
	}
}

func (s *sampler) sampleCSV(in *Input, row *guess) error {
	rows, err := in.readHeader(headsRows, awaitRows)
	if err != nil || len(rows.header) == 0 {
		return err
	}
	if !hasLetter(rows.header) && in.dialect.HeaderLine == 0 {
		return atLine(rows.headerLine, "it looks like a row, and the file needs a header of column names; "+
			"if it is one, say so with --header-line")
	}
	s.speller = newSpeller(in.dialect, rows.scanner.delimiter)
	for i, at := range rows.kept {
		g, err := s.member(row, strings.TrimSpace(rows.header[at].text))
		if err != nil {
			return err
		}
		if len(row.members) == i { // No member was added, so the name was known already.
			return atLine(rows.headerLine, "the header names the column %.60s twice", g.name)
		}
	}
	for range sampleRows {
		cells, line, err := rows.next()
		if line == 0 {
			return err
		}
		for i, at := range rows.kept {
			if c := cells[at]; !s.isNull(c) && !isNullWord(c.text) {
				s.observe(row.members[i], c.text, func(schema.Kind) bool { return true })
			}
		}
	}
	return nil
}

func (s *sampler) sampleJSON(in *Input, row *guess) error {
	records := newJSONRecords(in.bytes)
	for range sampleRows {
		line, _, err := records.next(func() error { return s.observeJSON(row, records.decoder, 0) })
		if line == 0 {
			return err
		}
	}
	return nil
}

// member returns the guess for a member of g, and adds one if the name is new.
func (s *sampler) member(g *guess, name string) (*guess, error) {
	if known := g.byName[name]; known != nil {
		return known, nil
	}
	s.fields++
	if s.fields > maxCells {
		return nil, fmt.Errorf("%w; if names are data, give --schema with a MAP", limits.ErrColumns)
	}
	if g.byName == nil {
		g.byName = map[string]*guess{}
	}
	g.byName[name] = &guess{name: name}
	g.members = append(g.members, g.byName[name])
	return g.byName[name], nil
}

// observeJSON narrows a guess by the next JSON value. A whole row has the depth 0.
func (s *sampler) observeJSON(g *guess, d *jsontext.Decoder, depth int) error {
	if depth-1 > limits.Depth {
		return limits.ErrDepth
	}
	observeMember := func(name string) error {
		if depth == 0 && isSkipped(s.SkipColumns, name) {
			return d.SkipValue()
		}
		member, err := s.member(g, name)
		if err != nil {
			return err
		}
		return s.observeJSON(member, d, depth+1)
	}
	switch kind := d.PeekKind(); {
	case kind == '{' && !g.seen && g.nested != schema.Array:
		g.nested = schema.Row
		return eachMember(d, observeMember)
	case kind == '[' && !g.seen && g.nested != schema.Row:
		g.nested = schema.Array
		return eachItem(d, func() error { return observeMember("element") })
	}
	token, err := d.ReadToken()
	switch kind := token.Kind(); {
	case err != nil, kind == 'n':
	case kind == '{', kind == '[', g.nested != 0:
		return fmt.Errorf("%.60q is an object, an array or a single value by turns, which no type can hold", g.name)
	case kind == '"':
		s.observe(g, token.String(), isDateOrTime)
	default: // JSON has one way to spell a number.
		strict := sampler{speller: speller{Dialect: Dialect{Decimal: "point"}}}
		strict.observe(g, token.String(), func(k schema.Kind) bool { return !isDateOrTime(k) })
	}
	return err
}

func isDateOrTime(k schema.Kind) bool { return k == schema.Date || k == schema.Time || k.IsTimestamp() }

// observe rules out the types that cannot hold a value, and those whose kind is not plausible.
func (s *sampler) observe(g *guess, text string, plausible func(schema.Kind) bool) {
	if s.standsForNull(text) {
		return
	}
	g.seen = true
	trimmed := strings.TrimSpace(text)
	if !g.hasSeparators && slices.Contains(g.ruledOut[:], false) {
		isCode := isGroupedCode(trimmed)
		g.hasGroupedCode = g.hasGroupedCode || isCode
		g.hasSeparators = !isCode && strings.ContainsAny(trimmed, "., ")
	}
	for i, t := range scalarGuesses {
		g.ruledOut[i] = g.ruledOut[i] || !plausible(t.Kind) || !s.holds(t, trimmed)
	}
}

// holds reports whether a type keeps all that a text says. An ambiguous number or date
// counts as held: tamp write will ask for the flag that settles it.
func (s *sampler) holds(t schema.Type, text string) bool {
	s.sawComma = false
	s.assumedPoint = false
	d, err := s.parse(t, text)
	switch t.Kind {
	case schema.Boolean:
		return err == nil && len(text) >= len("true") // "1", "y" and "no" are too weak a sign.
	case schema.Time:
		return err == nil && strings.Count(text, ":") == 2 // 12:30 may be minutes and seconds.
	case schema.BigInt, schema.Double, schema.Decimal:
		standard, _ := s.number(t.Kind, text)
		switch isWhole := !strings.ContainsAny(standard, ".eE"); {
		case err != nil:
			return errors.Is(err, errAmbiguousNumber) && t.Kind != schema.BigInt && !code.MatchString(text)
		case code.MatchString(text):
			return false
		case t.Kind == schema.BigInt:
			return isWhole
		case isWhole && len(standard) >= len("9223372036854775808"): // a long id
			return false
		}
		return t.Kind == schema.Decimal || value.KeepsDigits(t.Kind, standard, d)
	}
	// A year of two digits is too like a version or a score to count, until --first-year is given.
	return err == nil || errors.Is(err, errAmbiguousDate) && s.holdsEitherWay(t, text)
}

func (s *sampler) holdsEitherWay(t schema.Type, text string) bool {
	return slices.ContainsFunc([]string{"dmy", "mdy"}, func(order string) bool {
		settled := s.speller
		settled.DateOrder = order
		_, err := settled.parse(t, text)
		return err == nil
	})
}

func (g *guess) fields() (fields []schema.Field) {
	for _, m := range g.members {
		t := column.String
		switch first := slices.Index(m.ruledOut[:], false); {
		case m.nested == schema.Row && len(m.members) == 0:
			t = schema.MapOf(column.String, column.String)
		case m.nested == schema.Array && len(m.members) == 0:
			t = schema.ArrayOf(column.String)
		case m.nested != 0:
			t = schema.Type{Kind: m.nested, Fields: m.fields()}
		case m.seen && first >= 0 && (!m.hasGroupedCode || m.hasSeparators):
			t = scalarGuesses[first]
		}
		fields = append(fields, schema.Field{Name: m.name, Type: t})
	}
	return fields
}
