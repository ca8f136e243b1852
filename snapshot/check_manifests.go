package snapshot

import (
	"context"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// checkState reads each of a snapshot's manifests once, and sets the state if it can.
func (c *checker) checkState(ctx context.Context, s storedSnapshot) {
	written, err := c.log.Schema(ctx, s.SchemaID)
	if c.report(c.log.paths.numbered(schemas, s.SchemaID), err) {
		return
	}
	isWhole := true
	read := func(list listName, live liveFiles) (all []manifest.Entry) {
		metas, contents, ok := c.readList(ctx, list, nil)
		isWhole = isWhole && ok
		for i := 0; i < len(metas) && isWhole; i++ {
			c.report(manifestPath(metas[i].Name), live.apply(contents[i]))
			isWhole = !c.report(manifestPath(metas[i].Name), checkPartitions(written, metas[i], contents[i]))
		}
		return slices.Concat(contents...)
	}
	live := liveFiles{}
	base := read(listName{s.BaseList, s.BaseListSize}, live)
	delta := read(listName{s.DeltaList, s.DeltaListSize}, live)
	changelog := read(s.keptChangelog(), liveFiles{})
	index, err := c.log.readIndex(ctx, s.Snapshot)
	for i := 0; i < len(index) && err == nil; i++ {
		_, err = value.DecodeRow(written.Types(written.Partition()), []byte(index[i].Bucket.Partition))
	}
	c.seen[s.IndexManifest] = true
	if c.report(manifestPath(s.IndexManifest), err) || !isWhole {
		return
	}
	changelogRows := s.ChangelogRows
	if s.lacksChangelog {
		changelogRows = 0
	}
	for _, count := range []struct {
		of            string
		stated, found int64
	}{
		{"in all", s.TotalRows, netRows(base) + netRows(delta)},
		{"as added", s.DeltaRows, netRows(delta)},
		{"in its changelog", changelogRows, netRows(changelog)},
	} {
		if count.stated != count.found {
			c.report(s.path, fmt.Errorf("it counts %d rows %s, and its manifests have %d", count.stated, count.of, count.found))
		}
	}
	c.Changelog = changelog
	c.State = new(State).with(append(base, delta...))
	c.State.Snapshot = s.Snapshot
	c.State.setIndex(index)
}

// checkReadable reads those of a snapshot's manifests that no other has led to.
func (c *checker) checkReadable(ctx context.Context, s storedSnapshot) {
	_, err := c.log.Schema(ctx, s.SchemaID)
	c.report(c.log.paths.numbered(schemas, s.SchemaID), err)
	for _, list := range []listName{{s.BaseList, s.BaseListSize}, {s.DeltaList, s.DeltaListSize}, s.keptChangelog()} {
		if !c.seen[list.name] {
			c.readList(ctx, list, c.seen)
		}
	}
	if !c.seen[s.IndexManifest] {
		_, err := c.log.readIndex(ctx, s.Snapshot)
		c.seen[s.IndexManifest] = !c.report(manifestPath(s.IndexManifest), err)
	}
}

// readList returns a list's manifests, but for those to skip, and their entries. It reports whether all could be read.
func (c *checker) readList(ctx context.Context, list listName, skip map[string]bool) ([]manifest.Meta, [][]manifest.Entry, bool) {
	metas, err := c.log.readList(ctx, list.name, list.size)
	c.report(manifestPath(list.name), err)
	allRead := err == nil
	metas = slices.DeleteFunc(metas, func(m manifest.Meta) bool { return skip[m.Name] })
	var contents [][]manifest.Entry
	for i, r := range tryEach(ctx, metas, c.log.readManifest) {
		c.report(manifestPath(metas[i].Name), r.err)
		c.seen[metas[i].Name] = r.err == nil
		contents = append(contents, r.value)
		allRead = allRead && r.err == nil
	}
	c.seen[list.name] = allRead
	return metas, contents, allRead
}

// checkPartitions makes sure that a read which prunes by a list's statistics misses nothing in the manifest.
func checkPartitions(s *schema.Schema, m manifest.Meta, entries []manifest.Entry) error {
	types := s.Types(s.Partition())
	stated, err := datafile.DecodeStats(types, m.PartitionStats)
	if err != nil {
		return fmt.Errorf("the partition statistics in its list: %w", err)
	}
	for _, e := range entries {
		values, err := value.DecodeRow(types, []byte(e.Bucket.Partition))
		if err != nil {
			return fmt.Errorf("the partition of %s: %w", e.File.Name, err)
		}
		for i, d := range values {
			if !stated[i].Admits(types[i].Kind, d) {
				return fmt.Errorf("the partition of %s is outside the bounds in its list", e.File.Name)
			}
		}
	}
	return nil
}
