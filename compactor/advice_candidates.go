package compactor

import (
	"cmp"

	"github.com/tamp-lake/tamp/internal/spec"
)

// candidate is a strategy to try, and for time-window a column that the table's options do not name.
type candidate struct {
	Strategy string `json:"strategy,omitempty"`
	Column   string `json:"column,omitempty"`
	// Eager has it use its variant.
	Eager bool `json:"eager,omitempty"`
}

// variant is a parameter that trades writes for reads.
type variant struct {
	parameter, value string
	apply            func(*spec.Strategy)
}

// variants are for the strategies that write far less than universal, but by their sources' defaults read a little more.
var variants = map[string]variant{
	spec.TimeWindow: {"max-active-runs", "2", func(s *spec.Strategy) { s.TimeWindow.Active.Runs = 2 }},
	spec.SizeRatio:  {"ratio", "3", func(s *spec.Strategy) { s.SizeRatio.Ratio = 3 }},
}

func (c candidate) variantKey() string {
	return "tamp." + c.Strategy + "." + variants[c.Strategy].parameter
}

// candidatesFor starts with universal. A parameter that the table sets is not varied.
func candidatesFor(t *spec.Table) (candidates []candidate) {
	for _, name := range spec.StrategyNames {
		c := candidate{Strategy: name}
		if first := t.Schema.Fields[t.Key[0]]; name == spec.TimeWindow && t.WindowColumn() < 0 && isTime(first.Type) {
			c.Column = first.Name
		}
		candidates = append(candidates, c)
		if _, varies := variants[name]; varies && t.Schema.Options[c.variantKey()] == "" {
			candidates = append(candidates, candidate{name, c.Column, true})
		}
	}
	return candidates
}

// outcome has no figures yet.
func (c candidate) outcome() Outcome {
	o := Outcome{Strategy: c.Strategy, Options: map[string]string{spec.StrategyKey: c.Strategy}}
	if c.Column != "" {
		o.Options[spec.TimeColumnKey] = c.Column
	}
	v := variants[c.Strategy]
	if c.Eager {
		o.Variant, o.Options[c.variantKey()] = v.parameter+"="+v.value, v.value
	}
	return o
}

// appliedTo returns a table as it is under one of its candidates.
func (c candidate) appliedTo(t *spec.Table) *spec.Table {
	applied := *t
	applied.Strategy.Name, applied.Strategy.TimeField = c.Strategy, cmp.Or(t.Strategy.TimeField, c.Column)
	if c.Eager {
		variants[c.Strategy].apply(&applied.Strategy)
	}
	return &applied
}
