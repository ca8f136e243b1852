package table

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tamp-lake/tamp/internal/base/remedy"
	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

// retyped returns the columns whose types differ, by their new positions.
func retyped(before, after *spec.Table) (columns []int) {
	for i, j := range sharedColumns(before, after) {
		if !column.SameValues(before.Type(i), after.Type(j)) {
			columns = append(columns, j)
		}
	}
	slices.Sort(columns)
	return columns
}

func narrows(before, after *spec.Table) bool {
	for i, j := range sharedColumns(before, after) {
		if !column.SameValues(before.Type(i), after.Type(j)) && !value.AlwaysFits(before.Type(i), after.Type(j)) {
			return true
		}
	}
	return false
}

func checkRetypes(before, after *spec.Table) error {
	shared := sharedColumns(before, after)
	for _, i := range slices.Sorted(maps.Keys(shared)) {
		from := before.Type(i)
		field := after.Schema.Fields[shared[i]]
		implicit, explicit := value.CastRule(from, field.Type)
		if !column.SameValues(from, field.Type) && !implicit && (!explicit || after.NoExplicitCasts) {
			return fmt.Errorf("the column %s cannot change from %s to %s", field.Name, from, field.Type)
		}
	}
	return nil
}

// checkValuesFit reads columns under their new types. Each file is cast from the
// type that it was written with, which may be older than the last.
func (t *Table) checkValuesFit(ctx context.Context, state *snapshot.State, after *spec.Table, columns []int) error {
	if len(columns) == 0 {
		return nil
	}
	for _, id := range state.Sorted() {
		if err := t.checkFilesFit(ctx, after, id, state.Buckets[id].Files, columns); err != nil {
			err = fmt.Errorf("a stored value does not fit the new type; update or delete its row, force a compaction, and try again: %w", err)
			return remedy.Compaction{Err: err, Force: true}
		}
	}
	unread, err := t.log.FirstUnread(ctx)
	if err != nil {
		return err
	}
	earliest, err := t.log.EarliestChange(ctx)
	if err != nil {
		return err
	}
	for id := max(unread, earliest); id <= state.Snapshot.ID; id++ {
		if err := t.checkChangesFit(ctx, after, id, columns); err != nil {
			return fmt.Errorf("a consumer could not read snapshot %d under the new type; let it catch up, and try again: %w", id, err)
		}
	}
	return nil
}

func (t *Table) checkChangesFit(ctx context.Context, after *spec.Table, id int64, columns []int) error {
	s, err := t.log.Change(ctx, id)
	if s == nil || err != nil {
		return err
	}
	entries, err := t.changeFiles(ctx, after, s)
	for bucket, files := range filesByBucket(entries, manifest.Add) {
		if err := t.checkFilesFit(ctx, after, bucket, files, columns); err != nil {
			return err
		}
	}
	return err
}

func (t *Table) checkFilesFit(ctx context.Context, after *spec.Table, id manifest.Bucket, files []*manifest.File, columns []int) error {
	dir, err := datafile.NewDir(t.store, t.log, after, id)
	if err != nil {
		return err
	}
	for _, f := range files {
		if err := t.checkFileFits(ctx, dir, f, columns); err != nil {
			return err
		}
	}
	return nil
}

func (t *Table) checkFileFits(ctx context.Context, dir *datafile.Dir, f *manifest.File, columns []int) error {
	written, err := t.log.Schema(ctx, f.SchemaID)
	if err != nil {
		return err
	}
	columns = slices.DeleteFunc(slices.Clone(columns), func(i int) bool {
		at := slices.IndexFunc(written.Fields, func(old schema.Field) bool { return old.ID == dir.Fields[i].ID })
		return at < 0 || value.AlwaysFits(written.Fields[at].Type, dir.Fields[i].Type)
	})
	if len(columns) == 0 {
		return nil
	}
	stream := merge.Concat(ctx, dir, []merge.Input{{File: f}}, nil, merge.Options{Strict: true})
	defer stream.Close()
	for {
		step, err := stream.Next()
		if step == nil || err != nil {
			return err
		}
		for _, i := range columns {
			if _, err := stream.Column(step, i); err != nil {
				return err
			}
		}
	}
}
