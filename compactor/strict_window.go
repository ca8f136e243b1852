package compactor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// A strict window is a full compaction that leaves no file with rows of two time windows; see Options.Window.
//
// If the time is the first key column, each window is a range of keys, and the files are simply cut there.
// With a key such as (sensor, time), the keys of the windows interleave. Their files then overlap, and
// so cannot share a level: the action Separate gives each window a level of its own.

// Windows are time windows whose keys interleave, so that each needs a level. The first gets the top level.
type Windows struct {
	// Column is the position of the time among the table's fields.
	Column int
	Length time.Duration
	// Numbers are as [lsm.WindowOf] gives them, in order.
	Numbers []int64
}

// strictWindowColumn returns the column by which Options.Window cuts, or says why it cannot.
func strictWindowColumn(t *spec.Table, window time.Duration) (int, error) {
	if window < time.Millisecond {
		return 0, errors.New("a window must be at least 1 ms long")
	}
	if !t.Keyed() {
		return 0, errors.New("a table without a primary key keeps its rows in the order written, " +
			"so they cannot be cut by time; partition it by time instead")
	}
	column := t.WindowColumn()
	for _, i := range slices.Concat(t.Key, t.Partition) {
		if column < 0 && isTime(t.Type(i)) {
			column = i
		}
	}
	const instead = "put the time first in the primary key, partition by it, " +
		"or use tamp.strategy=time-window, which keeps files of one age together"
	if column < 0 {
		return 0, fmt.Errorf("the primary key has no timestamp or DATE to cut by; if one of its integers is a time, name it in %s; otherwise %s",
			spec.TimeColumnKey, instead)
	}
	name := t.Schema.Fields[column].Name
	if !t.InPrimaryKey(column) && !slices.Contains(t.Partition, column) {
		return 0, fmt.Errorf("%s is not in the primary key, so an update can take a row to another window and no cut would last; %s",
			name, instead)
	}
	if !t.HasTimeBounds(column) {
		return 0, fmt.Errorf("manifests have no bounds for %s, as it has more than 6 fractional digits; %s", name, instead)
	}
	return column, nil
}

func (k *keyedPlanner) planStrictWindow(ctx context.Context) (*Plan, error) {
	t := k.spec
	column, err := strictWindowColumn(t, k.options.Window)
	if err != nil {
		return nil, err
	}
	switch {
	case column == t.Key[0]:
		k.layout = lsm.Layout{FileSize: k.layout.FileSize, Window: k.options.Window}
	case slices.Contains(t.Partition, column): // All rows of the bucket have the same time.
	default:
		return k.planSeparate(ctx, column)
	}
	return k.planPick(ctx, duePick{Pick: k.tree.Full(strictWindow), purge: true, force: k.force})
}

func (k *keyedPlanner) planSeparate(ctx context.Context, column int) (*Plan, error) {
	files := k.tree.Files()
	cannot := func(why string) error {
		name := k.spec.Schema.Fields[column].Name
		return fmt.Errorf("%s is not the first key column, so each window needs a level of its own, %s; "+
			"or put %s first in the key, or partition by it", name, why, name)
	}
	if k.tree.TopChangelog {
		return nil, cannot("and changelog-producer=full-compaction needs all rows in one; use changelog-producer=lookup")
	}
	if k.tree.KeepsRetracts && fileset.MayHoldRetracts(files) {
		return nil, cannot("which leaves none for the deletes that the table keeps; " +
			"drop them by compacting with the options tamp.keep-retracts=false and tamp.tombstone-ttl=0")
	}

	windows := &Windows{Column: column, Length: k.options.Window}
	spanOf := spansIn(k.table, k.spec, column)
	for _, f := range files {
		span, err := spanOf(ctx, k.id, f)
		if err != nil {
			return nil, err
		}
		if span.Partial {
			return nil, cannot(fmt.Sprintf("and the manifest has no bounds for %s; first force a compaction to rewrite all files", f.Name))
		}
		first, last := windows.covering(span)
		for n := first; n <= last; n++ {
			windows.add(n)
			if len(windows.Numbers) > k.tree.Top {
				why := fmt.Sprintf("and the rows span more than the %d that there are; use a longer window, raise num-levels", k.tree.Top)
				return nil, cannot(why)
			}
		}
	}

	plan, err := k.planPick(ctx, duePick{Pick: k.tree.Full(strictWindow), force: true})
	if plan != nil {
		plan.Tasks = []Task{{Action: Separate, Files: files, Windows: windows}}
		plan.Layout = lsm.Layout{FileSize: plan.Layout.FileSize}
	}
	return plan, err
}

// covering returns the numbers of the first and the last window that a span reaches.
func (w *Windows) covering(span lsm.TimeSpan) (first, last int64) {
	return lsm.WindowOf(span.Min, w.Length), lsm.WindowOf(span.Max, w.Length)
}

func (w *Windows) add(number int64) {
	if at, found := slices.BinarySearch(w.Numbers, number); !found {
		w.Numbers = slices.Insert(w.Numbers, at, number)
	}
}

// separate merges the files once for each window that they may have rows of.
func (e *executor) separate(ctx context.Context, step Task) error {
	w := step.Windows
	spans := map[*manifest.File]lsm.TimeSpan{}
	for _, f := range step.Files {
		span, err := columnSpan(ctx, e.dir, f, w.Column)
		if err != nil {
			return err
		}
		spans[f] = span
	}
	for i, number := range w.Numbers {
		files := fileset.Filter(step.Files, func(f *manifest.File) bool {
			first, last := w.covering(spans[f])
			return first <= number && number <= last
		})
		rewrite := e.mergeOf(Task{Action: Rewrite, Files: files})
		rewrite.Level = e.plan.Top - i
		rewrite.Rules.KeepRetractsAt = 0
		rewrite.Rules.Only = &merge.Window{Column: w.Column, Length: w.Length, Number: number}
		if err := e.write(ctx, rewrite); err != nil {
			return err
		}
	}
	return nil
}
