package datafile

import (
	"context"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/internal/base/remedy"
	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// keyStatsLength is where the bounds of a key column are cut, whatever the stats mode.
const keyStatsLength = 128

// setStats fills in the statistics of a file's entry, as far as the table's stats modes keep them.
func setStats(f *manifest.File, t *spec.Table, target Target, summary func(column int) value.Summary) {
	var keys []value.Summary
	for _, i := range t.Key {
		keys = append(keys, limitSummary(summary(i), t.Type(i), keyStatsLength))
	}
	f.KeyStats = EncodeStats(t.KeyTypes, keys)

	names := []string{}
	var types []schema.Type
	var values []value.Summary
	for i, field := range t.Schema.Fields {
		mode := t.StatsOf(i, target.Level, target.Changelog)
		if mode != spec.NoStats || !t.DenseStats() {
			names = append(names, field.Name)
			types = append(types, field.Type)
			values = append(values, limitSummary(summary(i), field.Type, mode))
		}
	}
	f.ValueStats = EncodeStats(types, values)
	if len(names) < len(t.Schema.Fields) {
		f.StatsColumns = &names
	}
}

// limitSummary keeps what a stats mode allows: nothing, the count of nulls, or also bounds cut to a length.
func limitSummary(s value.Summary, t schema.Type, mode int) value.Summary {
	switch {
	case mode == spec.NoStats:
		return value.Unknown
	case mode == spec.CountsOnly, t.Kind.IsTimestamp() && t.Precision > 6:
		s.Min, s.Max = value.Null, value.Null
	}
	return s.Truncate(t.Kind, mode)
}

// EncodeStats returns summaries as manifests hold them.
func EncodeStats(types []schema.Type, summaries []value.Summary) manifest.Stats {
	var least, most []value.Datum
	nulls := make([]*int64, len(summaries))
	for i, s := range summaries {
		least = append(least, s.Min)
		most = append(most, s.Max)
		if s.Nulls >= 0 {
			nulls[i] = new(s.Nulls)
		}
	}
	return manifest.Stats{Min: value.EncodeRow(types, least), Max: value.EncodeRow(types, most), Nulls: nulls}
}

// DecodeStats is the inverse of EncodeStats. Statistics of no fields are unknown.
func DecodeStats(types []schema.Type, stats manifest.Stats) ([]value.Summary, error) {
	summaries := slices.Repeat([]value.Summary{value.Unknown}, len(types))
	if _, err := value.DecodeRow(nil, stats.Min); err == nil {
		return summaries, nil
	}
	least, err := value.DecodeRow(types, stats.Min)
	if err != nil {
		return nil, err
	}
	most, err := value.DecodeRow(types, stats.Max)
	if err != nil {
		return nil, err
	}
	for i := range summaries {
		summaries[i].Min = least[i]
		summaries[i].Max = most[i]
		if i < len(stats.Nulls) && stats.Nulls[i] != nil {
			summaries[i].Nulls = *stats.Nulls[i]
		}
	}
	return summaries, nil
}

// Summaries returns what a file's entry says of each of the table's columns, as they are now.
func (d *Dir) Summaries(ctx context.Context, f *manifest.File) ([]value.Summary, error) {
	written, err := d.Schemas.Schema(ctx, f.SchemaID)
	if err != nil {
		return nil, err
	}
	covered := written.Fields
	if f.StatsColumns != nil {
		covered = nil
		for _, i := range written.Indexes(*f.StatsColumns) {
			if i < 0 {
				return nil, fmt.Errorf("the statistics of %s name a column that its schema lacks", f.Name)
			}
			covered = append(covered, written.Fields[i])
		}
	}
	types := make([]schema.Type, len(covered))
	for i, field := range covered {
		types[i] = field.Type
	}
	stored, err := DecodeStats(types, f.ValueStats)
	if err != nil && f.StatsColumns == nil && len(f.ValueStats.Nulls) < len(types) {
		err = fmt.Errorf("%w, as happens when Paimon before 0.9.1 rewrites dense statistics; a forced compaction replaces the file", err)
		err = remedy.Compaction{Err: err, Force: true}
	}
	if err != nil {
		return nil, fmt.Errorf("the statistics of %s: %w", f.Name, err)
	}
	keys, err := DecodeStats(d.Table.KeyTypes, f.KeyStats)
	if err != nil {
		return nil, fmt.Errorf("the key statistics of %s: %w", f.Name, err)
	}
	summaries := make([]value.Summary, len(d.Table.Schema.Fields))
	for i, field := range d.Table.Schema.Fields {
		sameID := func(other schema.Field) bool { return other.ID == field.ID }
		at, k := slices.IndexFunc(covered, sameID), slices.Index(d.Table.Key, i)
		switch {
		case k >= 0:
			summaries[i] = keys[k]
		case at >= 0 && column.SameValues(types[at], field.Type):
			summaries[i] = stored[at]
		case slices.ContainsFunc(written.Fields, sameID): // It has no statistics, or they are of its old type.
			summaries[i] = value.Unknown
		default: // It was added after the file was written.
			summaries[i] = value.Summary{Min: value.Null, Max: value.Null, Nulls: f.Rows}
		}
	}
	return summaries, nil
}
