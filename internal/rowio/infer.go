package rowio

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/schema"
)

// sampleRows is how much of a text file decides its columns' types.
const sampleRows = 100_000

// scalarGuesses are tried in order; a column gets the first that holds all its values.
var scalarGuesses = []schema.Type{
	{Kind: schema.Boolean},
	{Kind: schema.BigInt},
	{Kind: schema.Double},
	{Kind: schema.Date},
	{Kind: schema.Timestamp, Precision: 6},
	{Kind: schema.TimestampLTZ, Precision: 6},
}

// code matches digits that would not survive as a number: a postcode, or a long id.
var code = regexp.MustCompile(`^\s*(\+\d|-?0\d|-?\d{19,}\s*$)`)

// guess narrows down the type of a column, or of a value nested in one.
type guess struct {
	name     string
	nested   schema.Kind // Array or Row, if any value was one
	members  []*guess
	seen     bool
	ruledOut [6]bool // by scalarGuesses
}

// Infer returns columns that can hold the file's rows, reading a sample of a text file.
func (in *Input) Infer() (fields []schema.Field, err error) {
	var row guess
	switch in.dialect.Format {
	case Parquet:
		file, err := in.openParquet()
		if err == nil {
			fields, err = file.Fields()
		}
		if err != nil {
			return nil, in.explain(err)
		}
	case JSON:
		err = in.sampleJSON(&row)
	default:
		err = in.sampleCSV(&row)
	}
	fields = slices.DeleteFunc(append(fields, row.fields()...), func(f schema.Field) bool {
		return f.Name == schema.OpColumn || f.Name == schema.SnapshotColumn
	})
	if err == nil && len(fields) == 0 {
		err = errors.New("it has no columns")
	}
	return fields, in.explain(err)
}

func (in *Input) sampleCSV(row *guess) error {
	scanner, header, line, err := in.findHeader(func(cells []cell) int {
		// A title has one cell; a row with more cells than the header is a fault, not a better header.
		return min(len(slices.DeleteFunc(cells, cell.blank)), 2)
	})
	var columns []*guess
	for _, c := range header {
		if !utf8.ValidString(c.text) {
			return atLine(line, "header: %s", encodingHint)
		}
		if columns = append(columns, &guess{name: strings.TrimSpace(c.text)}); !c.blank() {
			row.members = append(row.members, columns[len(columns)-1])
		}
	}
	s := speller{in.dialect, scanner.delimiter == ';'}
	for n := 0; n < sampleRows && line > 0 && err == nil; n++ {
		var cells []cell
		cells, line, err = scanner.next()
		for i, c := range cells[:min(len(cells), len(columns))] {
			if !c.blank() && c.text != s.Null {
				columns[i].observe(&s, c.text, func(schema.Kind) bool { return true })
			}
		}
	}
	return err
}

func (in *Input) sampleJSON(row *guess) error {
	records, s := newJSONRecords(in.bytes), speller{Dialect: in.dialect}
	for range sampleRows {
		if line, err := records.next(func() error { return row.observeJSON(&s, records.decoder) }); line == 0 {
			return err
		}
	}
	return nil
}

func (g *guess) member(name string) *guess {
	if at := slices.IndexFunc(g.members, func(m *guess) bool { return m.name == name }); at >= 0 {
		return g.members[at]
	}
	g.members = append(g.members, &guess{name: name})
	return g.members[len(g.members)-1]
}

func (g *guess) observeJSON(s *speller, d *jsontext.Decoder) error {
	switch d.PeekKind() {
	case '{':
		g.nested = schema.Row
		return eachMember(d, func(name string) error { return g.member(name).observeJSON(s, d) })
	case '[':
		g.nested = schema.Array
		element := g.member("element")
		return eachItem(d, func() error { return element.observeJSON(s, d) })
	}
	token, err := d.ReadToken()
	if isString := token.Kind() == '"'; err == nil && token.Kind() != 'n' {
		g.observe(s, token.String(), func(k schema.Kind) bool { return isString == (k == schema.Date || k.IsTimestamp()) })
	}
	return err
}

func (g *guess) observe(s *speller, text string, plausible func(schema.Kind) bool) {
	g.seen = true
	for i, t := range scalarGuesses {
		if g.ruledOut[i] {
			continue
		}
		_, err := s.parse(t, text)
		holds := err == nil || errors.Is(err, errAmbiguousDate) || errors.Is(err, errAmbiguousNumber) && t.Kind == schema.Double
		switch t.Kind {
		case schema.Boolean:
			holds = holds && len(text) >= len("true")
		case schema.BigInt:
			holds = holds && !strings.ContainsAny(text, ".,eE") && (!code.MatchString(text) || len(text) >= 19 && text[0] != '0')
		case schema.Double:
			holds = holds && !code.MatchString(text)
		}
		g.ruledOut[i] = !holds || !plausible(t.Kind)
	}
}

func (g *guess) fields() (fields []schema.Field) {
	for _, m := range g.members {
		t := column.String
		switch first := slices.Index(m.ruledOut[:], false); {
		case m.nested == schema.Row && len(m.members) == 0:
			t = schema.MapOf(column.String, column.String)
		case m.nested != 0:
			t = schema.Type{Kind: m.nested, Fields: m.fields()}
		case m.seen && first >= 0:
			t = scalarGuesses[first]
		}
		fields = append(fields, schema.Field{Name: m.name, Type: t})
	}
	return fields
}
