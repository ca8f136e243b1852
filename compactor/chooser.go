package compactor

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// Strategy is the one that a table is compacted by.
type Strategy struct {
	Name string `json:"name"`
	// Why is set if tamp chose the strategy, or its time window.
	Why string `json:"why,omitempty"`
}

// chooser gives each bucket the table's strategy, with what that strategy needs to know of the bucket's files.
type chooser struct {
	// spec has the options of the strategy in use. Under auto, those are not the table's own.
	spec   *spec.Table
	isAuto bool
	notes  notes
	// notesToStore is the encoded notes, if the latest snapshot does not have them.
	notesToStore string

	// The rest are for the strategy time-window. latest is the times of the rows that the table got last.
	spanOf spanFunc
	window time.Duration
	latest lsm.TimeSpan
}

func newChooser(ctx context.Context, t *table.Table, s *spec.Table, state *snapshot.State) (*chooser, error) {
	c := &chooser{spec: s, isAuto: s.Strategy.Name == spec.Auto}
	if c.isAuto || c.infersWindow() {
		var err error
		if c.notes, err = readNotes(ctx, t.Log(), state.Snapshot); err != nil {
			return nil, err
		}
	}
	if c.isAuto {
		c.notes.Choice = c.notes.Choice.orUniversal(s)
		c.spec = c.notes.Choice.appliedTo(s)
	}
	c.spanOf = spansIn(t, c.spec, c.spec.WindowColumn())
	if err := c.observe(ctx, state.Buckets); err != nil {
		return nil, err
	}
	if c.notes != (notes{}) && state.Snapshot != nil {
		if text := c.notes.encode(); text != state.Snapshot.Properties[snapshot.NotesProperty] {
			c.notesToStore = text
		}
	}
	return c, nil
}

// infersWindow reports the strategy time-window without a length for its windows.
func (c *chooser) infersWindow() bool {
	return c.spec.Strategy.Name == spec.TimeWindow && c.spec.Strategy.TimeWindow.Window == 0
}

// observe sets latest and window, under the strategy time-window. If neither the options nor the notes give the
// window, it is inferred from the files that are about to be compacted: those of level 0, or all if there are none.
func (c *chooser) observe(ctx context.Context, buckets map[manifest.Bucket]snapshot.Bucket) error {
	if c.spec.Strategy.Name != spec.TimeWindow {
		return nil
	}
	c.window = cmp.Or(c.spec.Strategy.TimeWindow.Window, c.notes.Window)
	var lastWritten time.Time
	hasLevel0 := false
	for _, b := range buckets {
		if written := nametag.LastWritten(b.Files); written.After(lastWritten) {
			lastWritten = written
		}
		hasLevel0 = hasLevel0 || fileset.HasLevel0(b.Files)
	}

	c.latest = unknownSpan
	toCompact := unknownSpan
	for id, b := range buckets {
		for _, f := range b.Files {
			isLatest := nametag.Of(f).Written.Equal(lastWritten)
			givesWindow := c.window == 0 && (f.Level == 0 || !hasLevel0)
			if !isLatest && !givesWindow {
				continue
			}
			span, err := c.timesOf(ctx, id, f)
			if err != nil {
				return err
			}
			if isLatest {
				c.latest = c.latest.Union(span)
			}
			if givesWindow {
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

// timesOf returns the times in a file's time column. Without such a column, it returns when the rows were written.
func (c *chooser) timesOf(ctx context.Context, id manifest.Bucket, f *manifest.File) (lsm.TimeSpan, error) {
	if c.spec.WindowColumn() >= 0 {
		return c.spanOf(ctx, id, f)
	}
	written := nametag.Of(f).Written.UnixMilli()
	return lsm.TimeSpan{Min: written, Max: written}, nil
}

func (c *chooser) strategyFor(ctx context.Context, id manifest.Bucket, files []*manifest.File) (lsm.Strategy, error) {
	s := c.spec.Strategy
	switch s.Name {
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
		return c.timeWindowFor(ctx, id, files)
	}
	return universalOf(c.spec), nil
}

func (c *chooser) timeWindowFor(ctx context.Context, id manifest.Bucket, files []*manifest.File) (lsm.Strategy, error) {
	t := c.spec
	s := t.Strategy.TimeWindow
	s.Window = c.window
	s.Latest = c.latest
	s.Lifetime = t.WindowLifetime()
	s.TombstoneLifetime = t.TombstoneLifetime
	if t.WindowColumn() < 0 {
		return s, nil
	}
	s.ByKey = t.WindowColumn() == t.Key[0]
	s.Spans = make(map[string]lsm.TimeSpan, len(files))
	for _, f := range files {
		span, err := c.spanOf(ctx, id, f)
		if err != nil {
			return nil, err
		}
		s.Spans[f.Name] = span
	}
	return s, nil
}

func universalOf(t *spec.Table) lsm.Universal {
	return lsm.Universal{
		Trigger:              t.CompactionTrigger,
		MaxSizeAmplification: t.MaxSizeAmplification,
		SizeRatio:            t.SizeRatio,
		OffPeakRatio:         t.OffPeakRatio,
		IsOffPeak:            t.IsOffPeak,
		FullInterval:         t.FullInterval,
		FullBelowSize:        t.FullBelowSize,
		FullAboveIncrement:   t.FullAboveIncrement,
	}
}

func (c *chooser) describe() Strategy {
	s := Strategy{Name: c.spec.Strategy.Name}
	switch {
	case c.isAuto:
		s.Why = c.notes.Choice.Why
	case c.infersWindow():
		s.Why = fmt.Sprintf("its windows are %g h long, as inferred from the first files that it compacts", c.window.Hours())
	}
	return s
}
