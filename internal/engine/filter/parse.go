package filter

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

const maxNesting = 200

var (
	tokenPattern = regexp.MustCompile(`^\s*(` + strings.Join([]string{
		`'(?:[^']|'')*'`, // In each kind of quotes, a quote is written twice.
		"`(?:[^`]|``)*`",
		`"(?:[^"]|"")*"`,
		`<=|>=|<>|!=|==|[=<>(),?]`,
		"[^\\s'\"`=<>!(),?]+", // a bare word
	}, "|") + `)`)

	comparisons = map[string]outcomes{
		"=": equal, "==": equal, "!=": less | greater, "<>": less | greater,
		"<": less, "<=": less | equal, ">": greater, ">=": greater | equal,
	}
)

// Parse reads a condition such as
//
//	region IN ('eu', 'us') AND NOT (total BETWEEN 10 AND ? OR note IS NULL)
//
// Each ? takes the next argument. An empty condition gives nil.
func Parse(s *schema.Schema, text string, args ...any) (*Filter, error) {
	p := parser{schema: s, rest: text, args: args}
	var f *Filter
	if strings.TrimSpace(text) != "" {
		f = p.disjunction()
	}
	if strings.TrimSpace(p.rest) != "" {
		p.expected("AND, OR or the end")
	}
	if len(p.args) > 0 {
		p.fail(errors.New("there are more arguments than question marks"))
	}
	if p.err != nil {
		return nil, fmt.Errorf("filter: %w", p.err)
	}
	return f, nil
}

// QuoteName spells a column's name for Parse.
func QuoteName(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// parser keeps its first error and then matches nothing more.
type parser struct {
	schema *schema.Schema
	rest   string
	args   []any
	depth  int
	err    error
}

func (p *parser) fail(err error) {
	p.rest = ""
	if p.err == nil {
		p.err = err
	}
}

func (p *parser) expected(what string) {
	if rest := strings.TrimSpace(p.rest); rest != "" {
		p.fail(fmt.Errorf("expected %s at %q", what, rest))
	} else {
		p.fail(fmt.Errorf("expected %s at the end", what))
	}
}

func (p *parser) peek() (token, rest string) {
	match := tokenPattern.FindStringSubmatch(p.rest)
	if match == nil {
		return "", p.rest
	}
	return match[1], p.rest[len(match[0]):]
}

func (p *parser) accept(word string) bool {
	token, rest := p.peek()
	if !strings.EqualFold(token, word) {
		return false
	}
	p.rest = rest
	return true
}

func (p *parser) require(word string) {
	if !p.accept(word) {
		p.expected(word)
	}
}

// word consumes a bare or quoted word, and returns it with its quote, if any.
func (p *parser) word(what string) (text, quote string) {
	token, rest := p.peek()
	if token == "" || strings.ContainsAny(token[:1], "=<>!(),?") {
		p.expected(what)
		return "", ""
	}
	p.rest = rest
	if !strings.ContainsAny(token[:1], "'\"`") {
		return token, ""
	}
	quote = token[:1]
	return strings.ReplaceAll(token[1:len(token)-1], quote+quote, quote), quote
}

// joined reads one or more terms with a separator between them.
func (p *parser) joined(separator string, op operator, term func() *Filter) *Filter {
	f := &Filter{operator: op, terms: []*Filter{term()}}
	for p.accept(separator) {
		f.terms = append(f.terms, term())
	}
	if len(f.terms) == 1 {
		return f.terms[0]
	}
	return f
}

func (p *parser) disjunction() *Filter { return p.joined("OR", or, p.conjunction) }
func (p *parser) conjunction() *Filter { return p.joined("AND", and, p.term) }

func (p *parser) term() *Filter {
	p.depth++
	if p.depth > maxNesting {
		p.fail(errors.New("it is nested too deeply"))
	}
	defer func() { p.depth-- }()
	switch {
	case p.accept("NOT"):
		return p.term().negate()
	case p.accept("("):
		inner := p.disjunction()
		p.require(")")
		return inner
	}
	name, _ := p.word("a column")
	column := p.schema.Index(name)
	if column < 0 {
		p.fail(fmt.Errorf("there is no column %s", name))
		return new(Filter)
	}
	return p.predicate(column)
}

func (p *parser) predicate(column int) *Filter {
	field := p.schema.Fields[column]
	leaf := func(accepts outcomes, constant value.Datum) *Filter {
		return &Filter{column: column, kind: field.Type.Kind, accepts: accepts, constant: constant}
	}
	compare := func(accepts outcomes) *Filter { return leaf(accepts, p.constant(field)) }
	if token, rest := p.peek(); comparisons[token] != 0 {
		p.rest = rest
		return compare(comparisons[token])
	}
	var f *Filter
	isNullTest := p.accept("IS")
	negated := p.accept("NOT")
	switch {
	case isNullTest:
		p.require("NULL")
		f = leaf(null, value.Null)
	case p.accept("IN"):
		p.require("(")
		f = p.joined(",", or, func() *Filter { return compare(equal) })
		p.require(")")
	case p.accept("BETWEEN"):
		low := compare(greater | equal)
		p.require("AND")
		f = &Filter{operator: and, terms: []*Filter{low, compare(less | equal)}}
	default: // A BOOLEAN column is a condition by itself.
		f = leaf(equal, value.Bool(true))
		if negated || field.Type.Kind != schema.Boolean {
			p.expected("a comparison, IN, BETWEEN or IS NULL")
		}
	}
	if negated {
		return f.negate()
	}
	return f
}

func (p *parser) constant(field schema.Field) (d value.Datum) {
	t := field.Type
	if t.Kind.IsText() || t.Kind.IsBinary() {
		t.Precision = schema.Unbounded
	}
	var err error
	switch {
	case t.Kind.IsNested():
		err = errors.New("a nested column can only be tested with IS NULL")
	case !p.accept("?"):
		text, quote := p.word("a value")
		d, err = value.Parse(t, text)
		if quote == "" && strings.EqualFold(text, "NULL") {
			d = value.Null
			err = nil
		} else if quote == "" && t.Kind.IsText() && p.schema.Index(text) >= 0 {
			err = fmt.Errorf("columns cannot be compared with each other; write '%s' for the text", text)
		}
	case len(p.args) == 0:
		err = errors.New("there are more question marks than arguments")
	default:
		d, err = value.FromGo(t, reflect.ValueOf(p.args[0]))
		p.args = p.args[1:]
	}
	if err == nil && d.Null {
		err = errors.New("nothing compares with null; use IS NULL")
	}
	if err != nil {
		p.fail(fmt.Errorf("column %s: %w", field.Name, err))
	}
	return d
}
