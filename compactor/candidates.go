package compactor

import (
	"cmp"

	"github.com/tamp-lake/tamp/internal/spec"
)

// candidate is a strategy that the advisor tries, and that auto may choose. Notes store it as JSON.
type candidate struct {
	Strategy string `json:"strategy,omitempty"`
	// Column is, for time-window, the time column if the table's options name none.
	Column string `json:"column,omitempty"`
	// UsesVariant has the strategy run with its entry of variants.
	UsesVariant bool `json:"eager,omitempty"`
}

// variant is a parameter by which a strategy reads less and writes more.
type variant struct {
	parameter, value string
	apply            func(*spec.Strategy)
}

// variants are for the strategies that write far less than universal, but with their defaults read a little more.
var variants = map[string]variant{
	spec.TimeWindow: {"max-active-runs", "2", func(s *spec.Strategy) { s.TimeWindow.Active.Runs = 2 }},
	spec.SizeRatio:  {"ratio", "3", func(s *spec.Strategy) { s.SizeRatio.Ratio = 3 }},
}

// candidatesFor starts with universal. A parameter that the table sets is not varied.
func candidatesFor(t *spec.Table) (candidates []candidate) {
	firstKey := t.Schema.Fields[t.Key[0]]
	for _, name := range spec.StrategyNames {
		c := candidate{Strategy: name}
		if name == spec.TimeWindow && t.WindowColumn() < 0 && isTime(firstKey.Type) {
			c.Column = firstKey.Name
		}
		candidates = append(candidates, c)
		if _, hasVariant := variants[name]; hasVariant && t.Schema.Options[c.variantOption()] == "" {
			c.UsesVariant = true
			candidates = append(candidates, c)
		}
	}
	return candidates
}

// variantOption returns the table option that the strategy's variant sets.
func (c candidate) variantOption() string {
	return "tamp." + c.Strategy + "." + variants[c.Strategy].parameter
}

// variantLabel returns a text such as ratio=3, or "" for a strategy with its defaults.
func (c candidate) variantLabel() string {
	if !c.UsesVariant {
		return ""
	}
	v := variants[c.Strategy]
	return v.parameter + "=" + v.value
}

// options returns the table options that select the candidate.
func (c candidate) options() map[string]string {
	options := map[string]string{spec.StrategyKey: c.Strategy}
	if c.Column != "" {
		options[spec.TimeColumnKey] = c.Column
	}
	if c.UsesVariant {
		options[c.variantOption()] = variants[c.Strategy].value
	}
	return options
}

// appliedTo returns a copy of a table, as it is under one of its candidates.
func (c candidate) appliedTo(t *spec.Table) *spec.Table {
	applied := *t
	applied.Strategy.Name = c.Strategy
	applied.Strategy.TimeField = cmp.Or(t.Strategy.TimeField, c.Column)
	if c.UsesVariant {
		variants[c.Strategy].apply(&applied.Strategy)
	}
	return &applied
}
