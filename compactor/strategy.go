package compactor

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// Strategy is the one that a table is compacted by.
type Strategy struct {
	Name string `json:"name"`
	// Why is set if tamp chose the strategy, or its time window.
	Why string `json:"why,omitempty"`
}

// chooser gives each bucket the table's strategy, with what that needs to know of its files.
type chooser struct {
	// spec has the options of the strategy in use, which under auto are not the table's.
	spec   *spec.Table
	isAuto bool
	notes  notes
	// newNotes is the notes, if the next commit should set them.
	newNotes string

	spanOf func(context.Context, manifest.Bucket, *manifest.File) (lsm.TimeSpan, error)
	// window and latest are for the strategy time-window.
	window time.Duration
	latest lsm.TimeSpan
}

func newChooser(ctx context.Context, t *table.Table, s *spec.Table, state *snapshot.State) (c *chooser, err error) {
	c = &chooser{spec: s, isAuto: s.Strategy.Name == spec.Auto}
	if c.isAuto || s.Strategy.Name == spec.TimeWindow && s.Strategy.TimeWindow.Window == 0 {
		if c.notes, err = readNotes(ctx, t.Log(), state.Snapshot); err != nil {
			return nil, err
		}
	}
	if c.isAuto {
		c.notes.Choice = c.notes.Choice.orUniversal(s)
		c.spec = c.notes.Choice.appliedTo(s)
	}
	c.spanOf = func(ctx context.Context, id manifest.Bucket, f *manifest.File) (lsm.TimeSpan, error) {
		return spanOf(ctx, t, c.spec, id, f, c.spec.WindowColumn())
	}
	if err := c.observe(ctx, state.Buckets); err != nil {
		return nil, err
	}
	if text := c.notes.encode(); state.Snapshot != nil && text != state.Snapshot.Properties[snapshot.NotesProperty] && text != new(notes).encode() {
		c.newNotes = text
	}
	return c, nil
}

// observe finds the times that the table got last and, unless it is given or noted, the length of a window.
func (c *chooser) observe(ctx context.Context, buckets map[manifest.Bucket]snapshot.Bucket) error {
	if c.spec.Strategy.Name != spec.TimeWindow {
		return nil
	}
	c.window, c.latest = cmp.Or(c.spec.Strategy.TimeWindow.Window, c.notes.Window), unknownSpan
	var last time.Time
	hasFresh := false
	for _, b := range buckets {
		last, hasFresh = slices.MaxFunc([]time.Time{last, nametag.LastWritten(b.Files)}, time.Time.Compare), hasFresh || slices.ContainsFunc(b.Files, inLevel0)
	}
	toCompact := unknownSpan
	for id, b := range buckets {
		for _, f := range b.Files {
			written, infers := nametag.Of(f).Written, c.window == 0 && (f.Level == 0 || !hasFresh)
			span := lsm.TimeSpan{Min: written.UnixMilli(), Max: written.UnixMilli()}
			if c.spec.WindowColumn() >= 0 && (infers || written.Equal(last)) {
				var err error
				if span, err = c.spanOf(ctx, id, f); err != nil {
					return err
				}
			}
			if written.Equal(last) {
				c.latest = c.latest.Union(span)
			}
			if infers {
				toCompact = toCompact.Union(span)
			}
		}
	}
	if c.window == 0 {
		c.window = lsm.InferWindow(toCompact)
		c.notes.Window = c.window
	}
	return nil
}

func (c *chooser) strategy(ctx context.Context, id manifest.Bucket, files []*manifest.File) (_ lsm.Strategy, err error) {
	switch s := c.spec.Strategy; s.Name {
	case spec.SizeTiered:
		return s.SizeTiered, nil
	case spec.Incremental:
		return lsm.Incremental{Tiers: s.SizeTiered, SliceSize: s.Fragment}, nil
	case spec.Leveled:
		return s.Leveled, nil
	case spec.SizeRatio:
		return s.SizeRatio, nil
	case spec.Cumulative:
		return s.Cumulative, nil
	case spec.TimeWindow:
		windows := s.TimeWindow
		windows.Window, windows.Latest = c.window, c.latest
		windows.Lifetime, windows.TombstoneLifetime = c.spec.WindowLifetime(), c.spec.TombstoneLifetime
		if column := c.spec.WindowColumn(); column >= 0 {
			windows.ByKey, windows.Spans = column == c.spec.Key[0], make(map[string]lsm.TimeSpan, len(files))
			for _, f := range files {
				if windows.Spans[f.Name], err = c.spanOf(ctx, id, f); err != nil {
					return nil, err
				}
			}
		}
		return windows, nil
	}
	return universalOf(c.spec), nil
}

func universalOf(t *spec.Table) lsm.Universal {
	return lsm.Universal{
		Trigger: t.CompactionTrigger, MaxSizeAmplification: t.MaxSizeAmplification, SizeRatio: t.SizeRatio,
		OffPeakRatio: t.OffPeakRatio, IsOffPeak: t.IsOffPeak,
		FullInterval: t.FullInterval, FullBelowSize: t.FullBelowSize, FullAboveIncrement: t.FullAboveIncrement,
	}
}

func (c *chooser) describe() Strategy {
	s := Strategy{Name: c.spec.Strategy.Name}
	switch {
	case c.isAuto:
		s.Why = c.notes.Choice.Why
	case s.Name == spec.TimeWindow && c.spec.Strategy.TimeWindow.Window == 0:
		s.Why = fmt.Sprintf("its windows are %g h long, as inferred from the first files that it compacts", c.window.Hours())
	}
	return s
}

// unknownSpan is the span of rows whose times are unknown.
var unknownSpan = lsm.TimeSpan{Min: math.MaxInt64, Max: math.MinInt64, Partial: true}

// spanOf returns the times in a column of a file.
func spanOf(ctx context.Context, t *table.Table, s *spec.Table, id manifest.Bucket, f *manifest.File, column int) (lsm.TimeSpan, error) {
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
	return spanIn(ctx, dir, f, column)
}

func spanIn(ctx context.Context, dir *datafile.Dir, f *manifest.File, column int) (lsm.TimeSpan, error) {
	t := dir.Table
	if column == t.Key[0] {
		return keySpan(t, f)
	}
	summaries, err := dir.Summaries(ctx, f)
	if err != nil {
		return unknownSpan, err
	}
	span := spanBetween(t.Type(column), summaries[column].Min, summaries[column].Max)
	span.Partial = span.Partial || summaries[column].Nulls != 0 && !t.InPrimaryKey(column)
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

// spanBetween knows nothing of a column that mixes seconds with milliseconds, whose bounds are not those of its times.
func spanBetween(t schema.Type, least, most value.Datum) lsm.TimeSpan {
	if least.Null || most.Null || t.Kind == schema.BigInt && least.Int() < value.MillisFrom && most.Int() >= value.MillisFrom {
		return unknownSpan
	}
	return lsm.TimeSpan{Min: value.Millis(t, least), Max: value.Millis(t, most)}
}
