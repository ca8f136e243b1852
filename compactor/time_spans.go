package compactor

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/table"
)

// spanFunc returns the times of a file's rows.
type spanFunc = func(context.Context, manifest.Bucket, *manifest.File) (lsm.TimeSpan, error)

// unknownSpan is the span of rows whose times are unknown.
var unknownSpan = lsm.TimeSpan{Min: math.MaxInt64, Max: math.MinInt64, Partial: true}

func isTime(t schema.Type) bool { return t.Kind.IsTimestamp() || t.Kind == schema.Date }

// spansIn returns a function that finds the times in one column of a table's files, from their metadata.
func spansIn(t *table.Table, s *spec.Table, column int) spanFunc {
	return func(ctx context.Context, id manifest.Bucket, f *manifest.File) (lsm.TimeSpan, error) {
		if at := slices.Index(s.Partition, column); at >= 0 {
			values, err := value.DecodeRow(s.PartitionTypes, []byte(id.Partition))
			if err != nil {
				return unknownSpan, err
			}
			return spanBetween(s.Type(column), values[at], values[at]), nil
		}
		dir, err := datafile.NewDir(t.Store(), t.Log(), s, id)
		if err != nil {
			return unknownSpan, err
		}
		return columnSpan(ctx, dir, f, column)
	}
}

// columnSpan returns the times in a column of a file, by its keys or its statistics.
func columnSpan(ctx context.Context, dir *datafile.Dir, f *manifest.File, column int) (lsm.TimeSpan, error) {
	t := dir.Table
	if column == t.Key[0] {
		return keySpan(t, f)
	}
	summaries, err := dir.Summaries(ctx, f)
	if err != nil {
		return unknownSpan, err
	}
	summary := summaries[column]
	span := spanBetween(t.Type(column), summary.Min, summary.Max)
	if summary.Nulls != 0 && !t.InPrimaryKey(column) {
		span.Partial = true
	}
	return span, nil
}

// keySpan returns the times in the first key column.
func keySpan(t *spec.Table, f *manifest.File) (lsm.TimeSpan, error) {
	first, firstErr := value.DecodeRow(t.KeyTypes, f.MinKey)
	last, lastErr := value.DecodeRow(t.KeyTypes, f.MaxKey)
	if err := cmp.Or(firstErr, lastErr); err != nil {
		return unknownSpan, fmt.Errorf("the key range of %s: %w", f.Name, err)
	}
	return spanBetween(t.KeyTypes[0], first[0], last[0]), nil
}

func spanBetween(t schema.Type, least, most value.Datum) lsm.TimeSpan {
	if least.Null || most.Null {
		return unknownSpan
	}
	// A BIGINT counts as seconds if it is small, and otherwise as milliseconds. If a file
	// has both kinds, its least number need not be its earliest time.
	if t.Kind == schema.BigInt && least.Int() < value.MillisFrom && most.Int() >= value.MillisFrom {
		return unknownSpan
	}
	return lsm.TimeSpan{Min: value.Millis(t, least), Max: value.Millis(t, most)}
}
