package snapshot

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// tier orders deletions: a file goes before the one that names it, so that a
// cleanup that breaks off can find the rest again.
type tier uint8

const (
	rowsTier tier = iota
	manifestTier
	listTier
)

// uses is a set of files that snapshots refer to. It serves both for what a
// cleanup would delete and for what must be kept. It is safe for concurrent use.
type uses struct {
	log   *Log
	table *spec.Table

	mu    sync.Mutex
	files map[string]use // by path
	// buckets holds the directories of the data and changelog files.
	buckets map[string]bool
}

type use struct {
	tier tier
	size int64
}

func newUses(l *Log, t *spec.Table) *uses {
	return &uses{log: l, table: t, files: map[string]use{}, buckets: map[string]bool{}}
}

// add keeps the greatest size that it is given, which for a file in parts is the end of the last.
func (u *uses) add(path string, t tier, size int64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.files[path] = use{t, max(size, u.files[path].size)}
}

func (u *uses) has(path string) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	_, found := u.files[path]
	return found
}

func (u *uses) addFiles(id manifest.Bucket, files ...*manifest.File) error {
	dir, err := u.table.BucketPath([]byte(id.Partition), id.Number)
	if err != nil {
		return err
	}
	u.mu.Lock()
	u.buckets[dir] = true
	u.mu.Unlock()
	for _, f := range files {
		if f.ExternalPath != nil {
			return fmt.Errorf("the file %s has an _EXTERNAL_PATH, which is %w", f.Name, schema.ErrUnsupported)
		}
		file, offset := spec.Locate(dir, f.Name)
		u.add(file, rowsTier, offset+f.Size)
		for _, extra := range f.ExtraFiles {
			u.add(dir+"/"+extra, rowsTier, 0)
		}
	}
	return nil
}

func (u *uses) addEntries(entries []manifest.Entry, kind int) error {
	for _, e := range entries {
		if e.Kind != kind {
			continue
		}
		if err := u.addFiles(e.Bucket, e.File); err != nil {
			return err
		}
	}
	return nil
}

func (u *uses) addState(state *State) error {
	for id, b := range state.Buckets {
		if err := u.addFiles(id, b.Files...); err != nil {
			return err
		}
	}
	return nil
}

// addHead adds all that the latest state needs, so that no damaged name in an older snapshot can cost it a file.
func (u *uses) addHead(head *State) error {
	if s := head.Snapshot; s != nil {
		for _, name := range []string{s.BaseList, s.DeltaList, s.ChangelogList, s.IndexManifest} {
			u.add(manifestPath(name), listTier, 0)
		}
	}
	for _, m := range head.manifests {
		u.add(manifestPath(m.Name), manifestTier, m.Size)
	}
	for id, b := range head.Buckets {
		for _, f := range b.Index {
			if err := u.addIndexFile(id, f); err != nil {
				return err
			}
		}
	}
	return u.addState(head)
}

func (u *uses) addIndexFile(id manifest.Bucket, f *manifest.IndexFile) error {
	dir, err := u.table.IndexPath([]byte(id.Partition), id.Number)
	if err == nil {
		u.add(dir+"/"+f.Name, rowsTier, f.Size)
	}
	return err
}

// addList adds a manifest list and its manifests, but not their entries.
func (u *uses) addList(ctx context.Context, name string, size int64) error {
	if name == "" {
		return nil
	}
	u.add(manifestPath(name), listTier, size)
	metas, err := u.log.readList(ctx, name, size)
	for _, m := range metas {
		u.add(manifestPath(m.Name), manifestTier, m.Size)
		if m.ExtraFiles != nil {
			for _, extra := range *m.ExtraFiles {
				u.add(manifestPath(extra), rowsTier, 0)
			}
		}
	}
	return err
}

func (u *uses) addBase(ctx context.Context, s *Snapshot) error {
	return u.addList(ctx, s.BaseList, s.BaseListSize)
}

func (u *uses) addDelta(ctx context.Context, s *Snapshot) error {
	return u.addList(ctx, s.DeltaList, s.DeltaListSize)
}

// addIndex adds a snapshot's index files and statistics.
func (u *uses) addIndex(ctx context.Context, s *Snapshot) error {
	if s.Statistics != "" {
		u.add("statistics/"+s.Statistics, rowsTier, 0)
	}
	if s.IndexManifest != "" {
		u.add(manifestPath(s.IndexManifest), manifestTier, 0)
	}
	entries, err := u.log.readIndex(ctx, s)
	for _, e := range entries {
		if err := u.addIndexFile(e.Bucket, e.File); err != nil {
			return err
		}
	}
	return err
}

func (u *uses) addChangelog(ctx context.Context, s *Snapshot) error {
	if err := u.addList(ctx, s.ChangelogList, s.ChangelogListSize); err != nil {
		return err
	}
	return u.addFromManifests(ctx, s.ChangelogList, s.ChangelogListSize)
}

func (u *uses) addNewFiles(ctx context.Context, s *Snapshot) error {
	return u.addFromManifests(ctx, s.DeltaList, s.DeltaListSize)
}

func (u *uses) addFromManifests(ctx context.Context, list string, size int64) error {
	entries, err := u.log.readEntries(ctx, list, size)
	if err != nil {
		return err
	}
	return u.addEntries(entries, manifest.Add)
}

// part adds one part of what a snapshot uses.
type part func(context.Context, *Snapshot) error

// addParts adds parts of several snapshots. If lenient, it passes over files that an earlier cleanup removed.
func addParts(ctx context.Context, all []*Snapshot, lenient bool, parts ...part) error {
	_, err := inParallel(ctx, all, func(ctx context.Context, s *Snapshot) (struct{}, error) {
		for _, add := range parts {
			if err := add(ctx, s); err != nil && !(lenient && isGone(err)) {
				return struct{}{}, err
			}
		}
		return struct{}{}, nil
	})
	return err
}

// addSnapshot adds all that it takes to read a snapshot.
func (u *uses) addSnapshot(ctx context.Context, s *Snapshot) error {
	state, err := u.log.Load(ctx, s, nil)
	if err != nil {
		return err
	}
	if err := u.addState(state); err != nil {
		return err
	}
	return addParts(ctx, []*Snapshot{s}, false, u.addBase, u.addDelta, u.addIndex)
}

// addPinned adds what the latest snapshot, every branch, and the tags before an id need.
func (u *uses) addPinned(ctx context.Context, before int64) error {
	head, err := u.log.Head(ctx)
	if err != nil {
		return err
	}
	if err := u.addHead(head); err != nil {
		return err
	}
	if err := u.addTags(ctx, "", before); err != nil {
		return err
	}
	branches, err := u.log.store.List(ctx, "branch")
	for _, branch := range branches {
		if !branch.IsDir {
			continue
		}
		if err := u.addBranch(ctx, "branch/"+branch.Name+"/"); err != nil {
			return fmt.Errorf("branch %s: %w", strings.TrimPrefix(branch.Name, "branch-"), err)
		}
	}
	return err
}

func (u *uses) addTags(ctx context.Context, under string, before int64) error {
	tags, err := u.log.tagsUnder(ctx, under)
	for _, tag := range tags {
		if err != nil {
			break
		} else if tag.Snapshot.ID >= before && under == "" {
			err = u.log.confirmTag(ctx, "tag/tag-"+tag.Name, tag.Snapshot)
			continue
		}
		if err = u.addSnapshot(ctx, tag.Snapshot); isGone(err) {
			if still, readErr := u.log.read(ctx, under+"tag/tag-"+tag.Name); readErr == nil && !still.is(tag.Snapshot) {
				err = nil // It was deleted just now.
			}
		}
		if err != nil {
			err = fmt.Errorf("tag %s: %w", tag.Name, err)
		}
	}
	return err
}

// addBranch is needed because a branch has its own snapshots, but shares manifests and data.
func (u *uses) addBranch(ctx context.Context, under string) error {
	if err := u.addTags(ctx, under, 0); err != nil {
		return err
	}
	if err := u.addSeries(ctx, under, changelogs); err != nil {
		return err
	}
	return u.addSeries(ctx, under, snapshots)
}

func (u *uses) addSeries(ctx context.Context, under string, s series) error {
	ids, err := u.log.ids(ctx, under, s)
	if err != nil {
		return err
	}
	if s == snapshots {
		return u.addSnapshots(ctx, under, ids)
	}
	all, err := u.log.readSeries(ctx, under, s, ids)
	if err != nil {
		return err
	}
	// Saved changelogs have only some of their parts.
	return addParts(ctx, all, true, u.addBase, u.addDelta, u.addNewFiles, u.addChangelog)
}

// addSnapshots adds the first whole, and then what each adds to the one before.
func (u *uses) addSnapshots(ctx context.Context, under string, ids []int64) error {
	all, err := u.log.readSeries(ctx, under, snapshots, ids)
	if err != nil || len(ids) == 0 {
		return err
	}
	var expired bool
	if under == "" {
		if expired, err = u.log.hasExpired(ctx, ids[0]); err != nil {
			return err
		}
	}
	if expired || len(all) == 0 { // What was read may be ghosts, and those that came after them share their manifests.
		return missing("the snapshots expired while they were read")
	}
	first, last := all[0].ID, all[len(all)-1].ID
	if last-first+1 != int64(len(all)) {
		return missing(fmt.Sprintf("a snapshot between %d and %d is missing", first, last))
	}
	if err := u.addSnapshot(ctx, all[0]); err != nil {
		return err
	}
	if err := addParts(ctx, all[:1], true, u.addChangelog); err != nil { // After a rollback to a tag, that is gone.
		return err
	}
	return addParts(ctx, all[1:], false, u.addBase, u.addDelta, u.addIndex, u.addNewFiles, u.addChangelog)
}

// readSeries leaves out the files that are gone.
func (l *Log) readSeries(ctx context.Context, under string, s series, ids []int64) ([]*Snapshot, error) {
	all, err := inParallel(ctx, ids, func(ctx context.Context, id int64) (*Snapshot, error) { return l.read(ctx, under+s.file(id)) })
	return slices.DeleteFunc(all, func(s *Snapshot) bool { return s == nil }), err
}

// remove deletes the files that are not kept, and counts them.
func (u *uses) remove(ctx context.Context, kept *uses, dryRun bool) (removed Expired, err error) {
	var tiers [listTier + 1][]string
	for _, path := range slices.Sorted(maps.Keys(u.files)) {
		if _, keep := kept.files[path]; !keep {
			f := u.files[path]
			tiers[f.tier] = append(tiers[f.tier], path)
			removed.Files = removed.Files + 1
			removed.Bytes = removed.Bytes + f.size
		}
	}
	if dryRun {
		return removed, nil
	}
	for _, paths := range tiers {
		if err := u.log.store.Delete(ctx, paths...); err != nil {
			return removed, err
		}
	}
	if u.table.CleanEmptyDirectories {
		u.removeEmptyDirectories(ctx, kept)
	}
	return removed, nil
}
