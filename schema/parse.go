package schema

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/tamp-lake/tamp/internal/base/limits"
)

// ParseColumns reads a SQL column list, such as
//
//	id BIGINT NOT NULL, price DECIMAL(9, 2), tags ARRAY<STRING>, `ship to` ROW<city STRING>
//
// Field ids are left at zero for [New] to assign.
func ParseColumns(text string) ([]Field, error) {
	p := parser{rest: text}
	fields := p.fields(0)
	if err := p.finish(); err != nil {
		return nil, err
	}
	return fields, validateFields(fields, 0)
}

// ParseType reads one SQL type.
func ParseType(text string) (Type, error) {
	p := parser{rest: text}
	t := p.typ(0)
	if err := p.finish(); err != nil {
		return Type{}, err
	}
	return t, t.validate(0)
}

// scalarTypes gives each type name with its default parameters.
var scalarTypes = map[string]Type{
	"BOOLEAN": {Kind: Boolean}, "TINYINT": {Kind: TinyInt}, "SMALLINT": {Kind: SmallInt},
	"INT": {Kind: Int}, "INTEGER": {Kind: Int}, "BIGINT": {Kind: BigInt},
	"FLOAT": {Kind: Float}, "DOUBLE": {Kind: Double},
	"DECIMAL": {Kind: Decimal, Precision: 10}, "DEC": {Kind: Decimal, Precision: 10}, "NUMERIC": {Kind: Decimal, Precision: 10},
	"CHAR": {Kind: Char, Precision: 1}, "VARCHAR": {Kind: VarChar, Precision: 1}, "STRING": {Kind: VarChar, Precision: Unbounded},
	"BINARY": {Kind: Binary, Precision: 1}, "VARBINARY": {Kind: VarBinary, Precision: 1}, "BYTES": {Kind: VarBinary, Precision: Unbounded},
	"DATE": {Kind: Date}, "TIME": {Kind: Time},
	"TIMESTAMP": {Kind: Timestamp, Precision: 6}, "TIMESTAMP_LTZ": {Kind: TimestampLTZ, Precision: 6},
}

// parser keeps its first error and then matches nothing more.
type parser struct {
	rest string
	err  error
}

func (p *parser) fail(err error) {
	if p.err == nil {
		p.err = err
	}
	p.rest = ""
}

func (p *parser) expected(what string) {
	if rest := strings.TrimSpace(p.rest); rest != "" {
		p.fail(fmt.Errorf("expected %s at %.60q", what, rest))
		return
	}
	p.fail(fmt.Errorf("expected %s at the end", what))
}

func (p *parser) finish() error {
	if strings.TrimSpace(p.rest) != "" {
		p.expected("a comma or the end")
	}
	return p.err
}

func endsWord(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",:<>()`", r) }

// token consumes a word or one punctuation mark.
func (p *parser) token() string {
	p.rest = strings.TrimLeftFunc(p.rest, unicode.IsSpace)
	end := strings.IndexFunc(p.rest, endsWord)
	if end < 0 {
		end = len(p.rest)
	} else if end == 0 {
		end = 1
	}
	token := p.rest[:end]
	p.rest = p.rest[end:]
	return token
}

// accept consumes the given tokens if they all come next.
func (p *parser) accept(tokens ...string) bool {
	start := p.rest
	for _, token := range tokens {
		if !strings.EqualFold(p.token(), token) {
			p.rest = start
			return false
		}
	}
	return true
}

func (p *parser) require(token string) {
	if !p.accept(token) {
		p.expected(strconv.Quote(token))
	}
}

func (p *parser) word(what string) string {
	start := p.rest
	word := p.token()
	if word == "" || strings.ContainsFunc(word, endsWord) {
		p.rest = start
		p.expected(what)
	}
	return word
}

func (p *parser) number() int {
	word := p.word("a number")
	n, err := strconv.Atoi(word)
	if err != nil {
		p.fail(fmt.Errorf("expected a number at %q", word))
	}
	return n
}

func (p *parser) name() string {
	if !p.accept("`") {
		return p.word("a column name")
	}
	var name strings.Builder
	for {
		part, rest, closed := strings.Cut(p.rest, "`")
		if !closed {
			p.fail(errors.New("a backquote is not closed"))
		}
		name.WriteString(part)
		rest, doubled := strings.CutPrefix(rest, "`") // Two backquotes stand for one.
		p.rest = rest
		if !doubled {
			return name.String()
		}
		name.WriteByte('`')
	}
}

func (p *parser) fields(depth int) []Field {
	var fields []Field
	for {
		name := p.name()
		p.accept(":")
		fields = append(fields, Field{Name: name, Type: p.typ(depth)})
		if !p.accept(",") {
			return fields
		}
	}
}

func (p *parser) typ(depth int) Type {
	if depth > limits.Depth {
		p.fail(limits.ErrDepth)
	}
	var t Type
	switch name := strings.ToUpper(p.word("a type")); name {
	case "ARRAY", "MULTISET", "MAP", "ROW":
		t = p.nested(name, depth+1)
	case "VARIANT", "BLOB", "VECTOR", "GEOMETRY", "GEOGRAPHY":
		p.fail(fmt.Errorf("type %s is %w", name, ErrUnsupported))
	default:
		t = p.scalar(name)
	}
	t.NotNull = p.accept("NOT", "NULL")
	if !t.NotNull {
		p.accept("NULL")
	}
	return t
}

func (p *parser) nested(name string, depth int) (t Type) {
	closer := ")"
	if !p.accept("(") {
		p.require("<")
		closer = ">"
	}
	switch name {
	case "ARRAY":
		t = ArrayOf(p.typ(depth))
	case "MULTISET":
		t = MultisetOf(p.typ(depth))
	case "MAP":
		key := p.typ(depth)
		p.require(",")
		t = MapOf(key, p.typ(depth))
	default:
		t = Type{Kind: Row, Fields: p.fields(depth)}
	}
	p.require(closer)
	return t
}

func (p *parser) scalar(name string) Type {
	t, known := scalarTypes[name]
	if !known {
		const usual = "STRING, BIGINT, DOUBLE, DECIMAL(9,2), BOOLEAN, DATE, TIMESTAMP and BYTES"
		p.fail(fmt.Errorf("unknown type %.60s; the usual ones are %s", name, usual))
	}
	hasPrecision := t.Kind == Time || t.Precision != 0 && t.Precision != Unbounded
	if hasPrecision && p.accept("(") {
		t.Precision = p.number()
		if t.Kind == Decimal && p.accept(",") {
			t.Scale = p.number()
		}
		p.require(")")
	}
	switch {
	case t.Kind == Double:
		p.accept("PRECISION")
	case t.Kind == Timestamp && p.accept("WITH", "LOCAL", "TIME", "ZONE"):
		t.Kind = TimestampLTZ
	case t.Kind == Timestamp, t.Kind == Time:
		p.accept("WITHOUT", "TIME", "ZONE")
	}
	return t
}
