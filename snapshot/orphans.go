package snapshot

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

// historyFile matches what belongs in the snapshot and changelog directories.
var historyFile = regexp.MustCompile(`^((snapshot|changelog)-\d+|` + latestHint + `|` + earliestHint + `)$`)

// RemoveOrphans removes, and returns, the files written before a time that no
// snapshot, saved changelog, tag or branch names. A commit that is in progress
// has such files, so the time must lie before any began.
func (l *Log) RemoveOrphans(ctx context.Context, current *schema.Schema, before time.Time, dryRun bool) ([]store.Object, error) {
	const attempts = 5
	t, err := spec.For(current, spec.Deleting)
	if err != nil {
		return nil, err
	}
	head, err := l.Head(ctx) // first, so that the listing has its files
	if err != nil {
		return nil, fmt.Errorf("nothing was removed, since the table's history cannot be read: %w", err)
	}
	orphans, err := l.listRemovable(ctx, t)
	if err == nil {
		err = l.checkListed(ctx, t, head, orphans)
	}
	if err != nil {
		return nil, err
	}
	orphans = slices.DeleteFunc(orphans, func(o store.Object) bool { return !o.Modified.Before(before) })
	if len(orphans) == 0 {
		return nil, nil
	}
	// What is used is read after the listing, so a file that was committed meanwhile is seen.
	used, err := l.allUses(ctx, t)
	for attempt := 1; isGone(err) && attempt < attempts; attempt++ { // Expiry may be at work.
		used, err = l.allUses(ctx, t)
	}
	if err != nil {
		return nil, fmt.Errorf("nothing was removed, since the table's history cannot be read: %w", err)
	}
	// Names are unique, and going by them alone is safe even if a writer spelled a directory its own way.
	usedNames := make(map[string]bool, len(used.files))
	for file := range used.files {
		usedNames[path.Base(file)] = true
	}
	orphans = slices.DeleteFunc(orphans, func(o store.Object) bool { return usedNames[path.Base(o.Name)] })
	if dryRun {
		return orphans, nil
	}
	var names []string
	for _, o := range orphans {
		names = append(names, o.Name)
	}
	return orphans, l.store.Delete(ctx, names...)
}

// checkListed fails if a live file is missing. Its name may be damaged, and the real file would pass for an orphan.
func (l *Log) checkListed(ctx context.Context, t *spec.Table, head *State, listed []store.Object) error {
	names := make(map[string]bool, len(listed))
	for _, o := range listed {
		names[path.Base(o.Name)] = true
	}
	live := newUses(l, t)
	if err := live.addHead(head); err != nil {
		return err
	}
	for file, use := range live.files {
		if use.tier == rowsTier && !names[path.Base(file)] {
			err := l.Explain(ctx, head.ID(), notFound("snapshot %d names %s, which is missing; run tamp check", head.ID(), file))
			if errors.Is(err, ErrExpired) {
				return nil
			}
			return fmt.Errorf("nothing was removed: %w", err)
		}
	}
	return nil
}

// allUses reads snapshots first: they become tags and saved changelogs, and never the reverse.
func (l *Log) allUses(ctx context.Context, t *spec.Table) (*uses, error) {
	used := newUses(l, t)
	ids, err := l.realIDs(ctx)
	if err != nil {
		return nil, err
	}
	if ids, err = used.addEmptied(ctx, ids); err != nil {
		return nil, err
	}
	if err := used.addSnapshots(ctx, l.paths, ids); err != nil {
		return nil, err
	}
	if err := used.addSavedChangelogs(ctx, l.paths); err != nil {
		return nil, err
	}
	return used, used.addPinned(ctx, math.MaxInt64)
}

// listRemovable lists the files that are garbage unless the history names them, by their paths.
func (l *Log) listRemovable(ctx context.Context, t *spec.Table) ([]store.Object, error) {
	dirs := []string{t.DataDirectory}
	var err error
	for range t.Schema.PartitionKeys {
		dirs, err = l.subdirectories(ctx, dirs, func(name string) bool { return strings.Contains(name, "=") })
		if err != nil {
			return nil, err
		}
	}
	dirs, err = l.subdirectories(ctx, dirs, func(name string) bool { return strings.HasPrefix(name, "bucket-") })
	if err != nil {
		return nil, err
	}
	dirs = append(dirs, "manifest", "index", "statistics", l.paths.dir(snapshots), l.paths.dir(changelogs))
	objects, err := l.listAll(ctx, dirs)
	return slices.DeleteFunc(objects, func(o store.Object) bool {
		return o.IsDir || historyFile.MatchString(path.Base(o.Name))
	}), err
}

// subdirectories returns the paths of the directories within some others whose names are wanted.
func (l *Log) subdirectories(ctx context.Context, dirs []string, isWanted func(name string) bool) (found []string, err error) {
	children, err := l.listAll(ctx, dirs)
	for _, child := range children {
		if child.IsDir && isWanted(path.Base(child.Name)) {
			found = append(found, child.Name)
		}
	}
	return found, err
}

func (l *Log) listAll(ctx context.Context, dirs []string) ([]store.Object, error) {
	listed, err := inParallel(ctx, dirs, func(ctx context.Context, dir string) ([]store.Object, error) {
		objects, err := l.store.List(ctx, dir)
		for i := range objects {
			objects[i].Name = path.Join(dir, objects[i].Name)
		}
		return objects, err
	})
	return slices.Concat(listed...), err
}
