package table

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/lsm"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// Alter stores the next schema and returns it. It refuses a change that would
// make the stored rows read wrongly, and says how to prepare the table for it.
// Before it narrows a column's type, it reads the column to see that all values fit.
func (t *Table) Alter(ctx context.Context, changes ...schema.Change) (*schema.Schema, error) {
	for {
		state, err := t.log.Head(ctx)
		if err != nil {
			return nil, err
		}
		stored, err := t.log.LatestSchema(ctx)
		if err != nil {
			return nil, err
		}
		next, err := stored.Apply(changes...)
		if err != nil {
			return nil, err
		}
		if err := t.checkAlter(ctx, state, stored, next); err != nil {
			return nil, err
		}
		if err := t.log.PublishSchema(ctx, next); !errors.Is(err, store.ErrExists) {
			return next, err
		}
	}
}

func (t *Table) checkAlter(ctx context.Context, state *snapshot.State, stored, next *schema.Schema) error {
	before, err := spec.New(stored)
	if err != nil {
		return err
	}
	after, err := spec.New(next)
	if err != nil {
		return err
	}
	if _, set := next.Options["num-levels"]; !set && state.Snapshot != nil && before.Keyed() && after.Levels != before.Levels {
		// It follows the compaction trigger, and moving the top would strand the files there.
		next.Options["num-levels"] = strconv.Itoa(before.Levels)
	}
	if after, err = spec.NewStorable(next); err != nil {
		return err
	}
	if err := checkRetypes(before, after); err != nil {
		return err
	}
	if state.Snapshot != nil {
		if err := t.checkRowsSurvive(ctx, state, before, after); err != nil {
			return err
		}
	}
	// A commit may have landed meanwhile. Reading columns again would only let in the next.
	switch later, err := t.log.Head(ctx); {
	case err != nil || later.ID() == state.ID() || later.Snapshot == nil:
		return err
	case narrows(before, after):
		return errors.New("the table changed while its values were checked against the new type; stop the writers and compactors, and try again")
	default:
		return checkMetadata(later, before, after)
	}
}

// checkRowsSurvive refuses a schema under which a state would read differently.
func (t *Table) checkRowsSurvive(ctx context.Context, state *snapshot.State, before, after *spec.Table) error {
	if err := checkMetadata(state, before, after); err != nil {
		return err
	}
	return t.checkValuesFit(ctx, state, after, retyped(before, after))
}

func checkMetadata(state *snapshot.State, before, after *spec.Table) error {
	if key := spec.ChangedFixedOption(before, after); key != "" {
		return fmt.Errorf("option %s cannot change once the table has data; copy the rows to a new table", key)
	}
	return checkLevels(state, before, after)
}

// checkLevels refuses a change that the bucket's files, as they lie, would not survive.
func checkLevels(state *snapshot.State, before, after *spec.Table) error {
	if !before.Keyed() {
		return nil
	}
	ofVersions, ofRetracts := mergeChange(before, after), retractChange(before, after)
	for _, id := range state.Sorted() {
		b, change := state.Buckets[id], ofVersions
		holdsRetracts := slices.ContainsFunc(b.Files, (*manifest.File).MayHoldRetracts)
		if change == "" && holdsRetracts {
			change = ofRetracts
		}
		tree := lsm.NewTree(b.Files, before.Levels, before.CompareKeys)
		switch highest := tree.Runs[len(tree.Runs)-1].Level; {
		case after.Levels < before.Levels && highest >= after.Levels:
			return fmt.Errorf("option num-levels cannot go down to %d, since level %d has files", after.Levels, highest)
		case after.Levels != before.Levels && after.Producer == spec.FullCompactionProducer && highest > 0:
			return errors.New("option num-levels cannot change under changelog-producer=full-compaction, which would emit every row again")
		case change == "":
		case slices.ContainsFunc(b.Files, lsm.HoldsKeptRetracts):
			command := "tamp compact --full -o tamp.keep-retracts=false"
			if before.TombstoneLifetime > 0 {
				command += " -o tamp.tombstone-ttl=0"
			}
			return errUnsettled(change, command)
		case tree.Runs[0].Level < tree.Top || len(b.Deleted()) > 0 || holdsRetracts:
			return errUnsettled(change, "tamp compact --full")
		}
	}
	return nil
}

func errUnsettled(change, command string) error {
	return fmt.Errorf("changing %s would change the rows that are not fully compacted; stop the writers, run %s, and try again", change, command)
}

// mergeChange names a difference in how stored versions of a key combine, if there is one.
func mergeChange(before, after *spec.Table) string {
	switch {
	case before.DeletionVectors != after.DeletionVectors:
		return "deletion-vectors.enabled"
	case before.Producer != after.Producer && (compactionProduces(before) || compactionProduces(after)):
		return "changelog-producer to or from lookup or full-compaction"
	case before.Lookup() != after.Lookup():
		return "force-lookup"
	case before.IgnoreDelete != after.IgnoreDelete && before.Engine != spec.Aggregation:
		return "ignore-delete"
	case !slices.Equal(before.IDs(before.Sequence), after.IDs(after.Sequence)) || len(after.Sequence) > 0 && before.SequenceOrder != after.SequenceOrder:
		return "sequence.field"
	}
	shared := sharedColumns(before, after)
	for _, i := range slices.Sorted(maps.Keys(shared)) {
		from, field := before.Type(i), after.Schema.Fields[shared[i]]
		switch {
		case !reflect.DeepEqual(before.MergeRule(i), after.MergeRule(shared[i])):
			return "how the column " + field.Name + " merges"
		case before.MergesByValue(i) && !column.SameValues(from, field.Type) && !value.Widens(from, field.Type):
			return "the type of " + field.Name + ", whose values a merge works with,"
		}
	}
	return ""
}

func compactionProduces(t *spec.Table) bool {
	return t.Producer == spec.LookupProducer || t.Producer == spec.FullCompactionProducer
}

// retractChange is mergeChange for the differences that only a stored retract would show.
func retractChange(before, after *spec.Table) string {
	for _, isDelete := range []bool{true, false} {
		if before.CheckRetract(isDelete) == nil && after.CheckRetract(isDelete) != nil {
			return "the table so that it takes no retracts"
		}
	}
	shared := sharedColumns(before, after)
	for _, i := range slices.Sorted(maps.Keys(shared)) {
		if before.AppliesRetracts(i) != after.AppliesRetracts(shared[i]) {
			return "ignore-retract of " + before.Schema.Fields[i].Name
		}
	}
	return ""
}

// sharedColumns maps the positions of the columns that both versions have.
func sharedColumns(before, after *spec.Table) map[int]int {
	shared := map[int]int{}
	ids := after.IDs(after.AllColumns())
	for i, field := range before.Schema.Fields {
		if j := slices.Index(ids, field.ID); j >= 0 {
			shared[i] = j
		}
	}
	return shared
}
