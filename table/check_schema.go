package table

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

// addSchemaFindings adds what the current schema shows. The state is nil if there is none, or faults leave it unknown.
func (t *Table) addSchemaFindings(ctx context.Context, d Diagnosis, state *snapshot.State) (Diagnosis, error) {
	s, err := t.Schema(ctx)
	if err != nil {
		if slices.ContainsFunc(d.Faults, func(f snapshot.Fault) bool { return strings.HasPrefix(f.File, "schema") }) {
			return d, nil // The faults say why.
		}
		return Diagnosis{}, err
	}
	current := spec.Inspect(s)
	for _, p := range current.Problems {
		if p.Bars&spec.Reading != 0 && !errors.Is(p.Err, schema.ErrUnsupported) { // No engine could read the rows.
			d.Faults = append(d.Faults, snapshot.Fault{File: schemaFile(s.ID), Err: p.Err})
		} else {
			d.Notes = append(d.Notes, p.Describe())
		}
	}
	if unknown := current.UnknownOptions(); len(unknown) > 0 {
		d.Notes = append(d.Notes, "these options are unknown to tamp, and have no effect on it: "+strings.Join(unknown, ", "))
	}
	if err := current.Check(spec.ListingFiles); err != nil && state == nil {
		d.Faults = slices.DeleteFunc(d.Faults, func(f snapshot.Fault) bool { return strings.HasPrefix(f.File, "manifest/") })
		d.Notes = append(d.Notes, fmt.Sprintf("no manifest or data file was checked: %v", err))
	}
	if state != nil && current.ExpiresPartitionsByValue() {
		d.Notes = append(d.Notes, notePartitionsThatJavaKeeps(current, state)...)
	}
	return d, nil
}

func notePartitionsThatJavaKeeps(t *spec.Table, state *snapshot.State) []string {
	cutoff := time.Now().Add(-t.PartitionExpiry.Age)
	seen := map[manifest.Partition]bool{}
	var all, due int
	for _, id := range state.Sorted() {
		if seen[id.Partition] {
			continue
		}
		seen[id.Partition] = true
		at, hasTime := t.PartitionTime([]byte(id.Partition))
		if !hasTime || t.JavaReadsPartitionTime([]byte(id.Partition)) {
			continue
		}
		all++
		if at.Before(cutoff) {
			due++
		}
	}
	if all == 0 {
		return nil
	}
	return []string{fmt.Sprintf("Java cannot read the DATE or TIMESTAMP of %d of the partitions, and so keeps them despite "+
		"partition.expiration-time; tamp's expiry would drop %d of them now, and the rest as they age", all, due)}
}
