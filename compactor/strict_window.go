package compactor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// Windows are time windows whose keys interleave, so that each needs a level. The first gets the top.
type Windows struct {
	Column  int
	Length  time.Duration
	Numbers []int64
}

func isTime(t schema.Type) bool { return t.Kind.IsTimestamp() || t.Kind == schema.Date }

// strictWindowColumn returns the time by which Options.Window cuts, or says why it cannot.
func strictWindowColumn(t *spec.Table, window time.Duration) (int, error) {
	if window < time.Millisecond {
		return 0, errors.New("a window must be at least 1 ms long")
	}
	if !t.Keyed() {
		return 0, errors.New("a table without a primary key keeps its rows in the order written, so they cannot be cut by time; partition it by time instead")
	}
	column := t.WindowColumn()
	for _, i := range slices.Concat(t.Key, t.Partition) {
		if column < 0 && isTime(t.Type(i)) {
			column = i
		}
	}
	const instead = "put the time first in the primary key, partition by it, or use tamp.strategy=time-window, which keeps files of one age together"
	switch {
	case column < 0:
		return 0, fmt.Errorf("the primary key has no timestamp or DATE to cut by; if one of its integers is a time, name it in %s; otherwise %s", spec.TimeColumnKey, instead)
	case !t.InPrimaryKey(column) && !slices.Contains(t.Partition, column):
		return 0, fmt.Errorf("%s is not in the primary key, so an update can take a row to another window and no cut would last; %s", t.Schema.Fields[column].Name, instead)
	case !t.HasTimeBounds(column):
		return 0, fmt.Errorf("manifests have no bounds for %s, as it has more than 6 fractional digits; %s", t.Schema.Fields[column].Name, instead)
	}
	return column, nil
}

// planStrictWindow is a full compaction that leaves no file with rows of two windows.
func (k *keyedPlanner) planStrictWindow(ctx context.Context) (*Plan, error) {
	t := k.spec
	column, err := strictWindowColumn(t, k.options.Window)
	if err != nil {
		return nil, err
	}
	if column != t.Key[0] && !slices.Contains(t.Partition, column) {
		return k.planSeparate(ctx, column)
	}
	if column == t.Key[0] {
		k.layout = lsm.Layout{FileSize: k.layout.FileSize, Window: k.options.Window}
	}
	return k.planPick(ctx, intent{Pick: k.tree.Full(strictWindow), full: true, force: k.force})
}

func (k *keyedPlanner) planSeparate(ctx context.Context, column int) (*Plan, error) {
	t := k.spec
	files := k.tree.Files()
	windows := &Windows{Column: column, Length: k.options.Window}
	refuse := func(why string, args ...any) (*Plan, error) {
		name := t.Schema.Fields[column].Name
		return nil, fmt.Errorf("%s is not the first key column, so each window needs a level of its own, %s; or put %s first in the key, or partition by it",
			name, fmt.Sprintf(why, args...), name)
	}
	switch {
	case k.tree.TopChangelog:
		return refuse("and changelog-producer=full-compaction needs all rows in one; use changelog-producer=lookup")
	case k.tree.KeepsRetracts && slices.ContainsFunc(files, (*manifest.File).MayHoldRetracts):
		return refuse("which leaves none for the deletes that the table keeps; drop them with -o tamp.keep-retracts=false -o tamp.tombstone-ttl=0")
	}
	for _, f := range files {
		span, err := spanOf(ctx, k.table, t, k.blank.Bucket, f, column)
		if err != nil {
			return nil, err
		}
		if span.Partial {
			return refuse("and the manifest has no bounds for %s; run tamp compact --force first", f.Name)
		}
		for n := lsm.WindowOf(span.Min, windows.Length); n <= lsm.WindowOf(span.Max, windows.Length); n++ {
			if at, found := slices.BinarySearch(windows.Numbers, n); !found {
				windows.Numbers = slices.Insert(windows.Numbers, at, n)
			}
			if len(windows.Numbers) > k.tree.Top {
				return refuse("and the rows span more than the %d that there are; use a longer window, raise num-levels", k.tree.Top)
			}
		}
	}
	plan, err := k.planPick(ctx, intent{Pick: k.tree.Full(strictWindow), force: true})
	if plan != nil {
		plan.Tasks, plan.Layout = []Task{{Separate, files, windows}}, lsm.Layout{FileSize: plan.Layout.FileSize}
	}
	return plan, err
}

// separate merges the files once for each window that they may have rows of.
func (e *executor) separate(ctx context.Context, task Task) error {
	w := task.Windows
	spans := map[*manifest.File]lsm.TimeSpan{}
	for _, f := range task.Files {
		var err error
		if spans[f], err = spanIn(ctx, e.dir, f, w.Column); err != nil {
			return err
		}
	}
	for i, number := range w.Numbers {
		job := e.job(Task{Action: Rewrite, Files: slices.DeleteFunc(slices.Clone(task.Files), func(f *manifest.File) bool {
			return number < lsm.WindowOf(spans[f].Min, w.Length) || number > lsm.WindowOf(spans[f].Max, w.Length)
		})})
		job.Level, job.Rules.KeepRetractsAt = e.plan.Top-i, 0
		job.Rules.Only = &merge.Window{Column: w.Column, Length: w.Length, Number: number}
		if err := e.write(ctx, job); err != nil {
			return err
		}
	}
	return nil
}
