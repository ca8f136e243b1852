package spec

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

// Column is how one column merges, and which statistics it keeps.
type Column struct {
	// Function aggregates the column's versions. It is empty where the table's
	// engine, a key or a sequence group decides alone.
	Function string
	// Group is the column's sequence group, or -1; Orders marks the group's own sequence columns.
	Group  int
	Orders bool

	IgnoreRetract, Distinct, FailOnOverflow bool
	Delimiter, NullKeys                     string
	CountLimit                              int
	// NestedKey, NestedSequence and NestedTime are positions in the column's nested row.
	NestedKey, NestedSequence []int
	NestedTime                int

	// Stats is NoStats, CountsOnly, or the length at which bounds are cut.
	Stats int

	statsMode, nestedTimeName           string
	nestedKeyNames, nestedSequenceNames []string
}

// Values of Column.Stats.
const (
	NoStats    = -1
	CountsOnly = 0
)

// SequenceGroup is a set of partial-update columns with an order of their own.
type SequenceGroup struct {
	By []int
	// Removes is whether a -D that is new enough in this group removes the row.
	Removes bool
}

const sequenceGroupOption = "sequence-group"

// ColumnOptions returns the options that are spelled fields.<column>.<key>.
func ColumnOptions() []Option { return new(Column).table() }

func (c *Column) table() []Option {
	return []Option{
		{"aggregate-function", unset, Stored, "How the column's versions combine.", text(&c.Function)},
		{sequenceGroupOption, unset, Stored, "The partial-update columns that this column, or list of columns, orders.", func(string) error { return nil }},
		{"ignore-retract", "false", Stored, "Retracts leave the column alone.", boolean(&c.IgnoreRetract)},
		{"distinct", "false", Stored, "`collect` and `listagg` skip what they already hold.", boolean(&c.Distinct)},
		{"list-agg-delimiter", ",", Stored, "What `listagg` joins with.", text(&c.Delimiter)},
		{"sum.fail-on-overflow", "false", Anytime, "An integer `sum` fails instead of wrapping.", c.failOnOverflow("sum")},
		{"product.fail-on-overflow", "false", Anytime, "The same for `product`.", c.failOnOverflow("product")},
		{"nested-key", unset, Stored, "Fields that identify a row of `nested_update` or `nested_partial_update`.", list(&c.nestedKeyNames)},
		{"nested-key-null-strategy", "merge", Stored, "For a null in that key: `merge`, `ignore` or `error`.", choice(&c.NullKeys, "merge", "ignore", "error")},
		{"nested-sequence-field", unset, Stored, "Fields that order the rows of one nested key.", list(&c.nestedSequenceNames)},
		{"count-limit", "2147483647", Stored, "Most rows that `nested_update` keeps.", integer(&c.CountLimit, 0, noLimit)},
		{"ts-field", "(the last field)", Stored, "The text field that orders `merge_map_with_keytime`.", text(&c.nestedTimeName)},
		{"stats-mode", "(the table's)", Anytime, "As `metadata.stats-mode`.", text(&c.statsMode)},
	}
}

func (c *Column) failOnOverflow(function string) func(string) error {
	return func(value string) error {
		var fail bool
		err := boolean(&fail)(value)
		c.FailOnOverflow = c.FailOnOverflow || fail && cmp.Or(c.Function, function) == function
		return err
	}
}

// CutColumnOption splits fields.<columns>.<name>.
func CutColumnOption(key string) (columns []string, name string, ok bool) {
	rest, ok := strings.CutPrefix(key, "fields.")
	list, name, dotted := strings.Cut(rest, ".")
	return splitNames(list), name, ok && dotted
}

func (t *Table) resolveColumns() error {
	t.Columns = make([]Column, len(t.Schema.Fields))
	for i := range t.Columns {
		t.Columns[i] = Column{Group: -1, Delimiter: ",", NullKeys: "merge", CountLimit: noLimit}
	}
	// In sorted order a column's function comes before the options that depend on it.
	for _, key := range slices.Sorted(maps.Keys(t.Schema.Options)) {
		if err := t.setColumnOption(key); err != nil {
			return err
		}
	}
	for _, name := range t.RemovingSequenceFields {
		column := t.Schema.Index(name)
		if column < 0 || !t.Columns[column].Orders {
			return fmt.Errorf("option partial-update.remove-record-on-sequence-group names %s, which orders no sequence group", name)
		}
		t.Groups[t.Columns[column].Group].Removes = true
	}
	for i, field := range t.Schema.Fields {
		if err := errors.Join(t.resolveFunction(i), t.resolveStats(i)); err != nil {
			return fmt.Errorf("column %s: %w", field.Name, err)
		}
	}
	return nil
}

func (t *Table) setColumnOption(key string) error {
	names, name, ok := CutColumnOption(key)
	if !ok {
		return nil
	}
	if name == sequenceGroupOption && t.Engine == PartialUpdate {
		return t.addGroup(key, names)
	}
	for _, columnName := range names {
		column := t.Schema.Index(columnName)
		if column < 0 {
			return errNoColumn(key, columnName)
		}
		for _, option := range t.Columns[column].table() {
			if strings.HasSuffix(name, "."+option.Key) {
				return fmt.Errorf("option %s is for a field within %s, which is %w", key, columnName, schema.ErrUnsupported)
			}
			if option.Key != name || len(names) > 1 {
				continue
			}
			if err := option.parse(t.Schema.Options[key]); err != nil {
				return fmt.Errorf("option %s=%s: %w", key, t.Schema.Options[key], err)
			}
		}
	}
	return nil
}

func (t *Table) addGroup(key string, orderNames []string) error {
	by, err := t.scalars(key, orderNames...)
	if err != nil {
		return err
	}
	for _, name := range append(orderNames, splitNames(t.Schema.Options[key])...) {
		switch column := t.Schema.Index(name); {
		case column < 0:
			return errNoColumn(key, name)
		case slices.Contains(t.Schema.PrimaryKeys, name):
			return fmt.Errorf("option %s names %s, which is in the primary key", key, name)
		case t.Columns[column].Group >= 0 && t.Columns[column].Group != len(t.Groups):
			return fmt.Errorf("option %s names %s, which is in another sequence group", key, name)
		default:
			t.Columns[column].Group, t.Columns[column].Orders = len(t.Groups), slices.Contains(by, column)
		}
	}
	t.Groups = append(t.Groups, SequenceGroup{By: by})
	return nil
}

func (t *Table) resolveStats(column int) error {
	c := &t.Columns[column]
	if t.lacksStats(column) {
		c.Stats = NoStats
		return nil
	}
	return statsMode(&c.Stats)(cmp.Or(c.statsMode, t.StatsMode))
}

// InPrimaryKey reports whether a column is the same in all versions of a row.
func (t *Table) InPrimaryKey(column int) bool {
	return slices.Contains(t.Key, column) || slices.Contains(t.Partition, column)
}

func (t *Table) resolveFunction(column int) error {
	c := &t.Columns[column]
	sequences := slices.Contains(t.Sequence, column)
	switch _, known := functions[canonical(c.Function)]; {
	case t.Folds() && c.Function != "" && !known:
		return errUnknownFunction(c.Function)
	case sequences && c.Function != "":
		return errors.New("a sequence.field cannot have an aggregate function")
	case !t.Keyed(), t.Engine == Deduplicate, t.Engine == FirstRow, t.InPrimaryKey(column), c.Orders:
		c.Function = ""
	case t.Engine == Aggregation && sequences:
		c.Function = "last_value"
	case t.Engine == Aggregation:
		c.Function = cmp.Or(c.Function, t.DefaultAggregate, "last_non_null_value")
	default:
		c.Function = cmp.Or(c.Function, t.DefaultAggregate)
		if c.Group < 0 && c.Function != "" && c.Function != "last_non_null_value" {
			return fmt.Errorf("under partial-update, the function %s needs a sequence group", c.Function)
		}
	}
	if c.Function == "" {
		return nil
	}
	if c.IgnoreRetract && t.AggregationRemoves {
		return errors.New("ignore-retract excludes aggregation.remove-record-on-delete")
	}
	return c.bindFunction(t.Type(column))
}

// Defaults returns what writers put in place of a null in each column, which may be null again.
func (t *Table) Defaults() ([]value.Datum, error) {
	defaults := slices.Repeat([]value.Datum{value.Null}, len(t.Columns))
	for i, field := range t.Schema.Fields {
		if field.Default == nil {
			continue
		}
		if field.Type.Kind.IsNested() {
			return nil, fmt.Errorf("the defaultValue of the nested column %s is %w", field.Name, schema.ErrUnsupported)
		}
		text := *field.Default
		if len(text) >= 2 && text[0] == '\'' && text[len(text)-1] == '\'' {
			text = text[1 : len(text)-1]
		}
		var err error
		if defaults[i], err = value.CastText(field.Type, text); err != nil {
			return nil, fmt.Errorf("the default of column %s: %w", field.Name, err)
		}
	}
	return defaults, nil
}
