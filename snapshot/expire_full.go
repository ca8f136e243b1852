package snapshot

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/store"
)

// Expiry raises the floor before it deletes, for two reasons: no id may be freed above the floor (see floor.go), and
// whoever tags a snapshot, or rolls back to it, must learn that its files are going. A full store has no room for
// the floor's file, so there the two needs are met in different ways:
//
//  1. Expiry withdraws the snapshots, by deleting their base manifest lists. A withdrawn snapshot
//     cannot be loaded, and CreateTag refuses it.
//  2. It lists the tags again, and puts back the list of any snapshot that was tagged just before.
//  3. It deletes the other files, which makes room.
//  4. It raises the floor, and only then deletes the snapshot files, which frees their ids.

// removeFilesThenRaiseFloor takes those steps, but for deleting the snapshot files.
func (e *expiry) removeFilesThenRaiseFloor(ctx context.Context, doomed []*Snapshot, end *Snapshot, raiseFloor func() error) error {
	// Saved changelogs can expire without a write, so they go first. If an earlier expiry has withdrawn
	// the earliest snapshot, that fails for a missing list, and is left for later.
	if err := e.expireChangelogs(ctx); err != nil && !isGone(err) {
		return err
	}
	if e.savesDeltas() { // Java reads the base lists of such changelogs, so they must stay.
		err := raiseFloor()
		if errors.Is(err, store.ErrFull) {
			return fmt.Errorf("%w, or keep the changelog no longer than the snapshots", err)
		}
		if err != nil {
			return err
		}
		return e.removeFilesOf(ctx, doomed, end)
	}
	garbage, err := e.garbageOf(ctx, doomed, end)
	if err != nil {
		return e.log.Explain(ctx, end.ID, err)
	}
	kept := newUses(e.log, e.table)
	if err := kept.addPinned(ctx, end.ID); err != nil {
		return err
	}
	if err := e.withdraw(ctx, doomed, garbage, kept); err != nil {
		return err
	}
	if err := kept.addPinned(ctx, end.ID); err != nil {
		return err
	}
	if err := e.removeFiles(ctx, garbage, kept); err != nil {
		return err
	}
	return raiseFloor()
}

// withdraw deletes the base lists of the doomed snapshots, except those that turn out to be tagged.
func (e *expiry) withdraw(ctx context.Context, doomed []*Snapshot, garbage, kept *uses) error {
	l := e.log
	var lists []string
	for _, s := range doomed {
		if list := manifestPath(s.BaseList); garbage.has(list) && !kept.has(list) {
			lists = append(lists, list)
		}
	}
	contents, err := inParallel(ctx, lists, func(ctx context.Context, list string) ([]byte, error) {
		data, err := l.store.Get(ctx, list)
		if isGone(err) {
			return nil, nil
		}
		return data, err
	})
	if err != nil {
		return err
	}
	// From here on, giving up could leave a tag without its list.
	ctx = context.WithoutCancel(ctx)
	deleteErr := l.store.Delete(ctx, lists...)
	tags, err := l.Tags(ctx)
	if err != nil {
		return err
	}
	for _, tag := range tags {
		at := slices.Index(lists, manifestPath(tag.Snapshot.BaseList))
		if at < 0 || contents[at] == nil {
			continue
		}
		if err := l.store.Put(ctx, lists[at], contents[at]); err != nil {
			//nolint:errorlint // A longer step would not mend this, so it must not match store.ErrFull.
			return fmt.Errorf("the tag %s was made as its snapshot expired, and cannot be read; delete it: %v", tag.Name, err)
		}
	}
	return deleteErr
}

// isWithdrawn reports a snapshot whose base list is gone.
func (l *Log) isWithdrawn(ctx context.Context, s *Snapshot) (bool, error) {
	return l.lacksList(ctx, s.BaseList)
}

func (l *Log) lacksList(ctx context.Context, name string) (bool, error) {
	err := l.store.ReadAt(ctx, manifestPath(name), make([]byte, 1), 0)
	if isGone(err) {
		return true, nil
	}
	return false, err
}

// addEmptied deals with the oldest snapshots if expiry has emptied them: it removed their files, and even then found
// no room to raise the floor. It adds only their changelogs, and returns the ids of the other snapshots.
//
// A snapshot counts as emptied if both its lists are gone, since one alone may be damage. A tagged snapshot
// among the emptied ones is whole, and its tag keeps its files.
func (u *uses) addEmptied(ctx context.Context, ids []int64) ([]int64, error) {
	l := u.log
	tags, err := l.Tags(ctx)
	if err != nil {
		return nil, err
	}
	var oldest []*Snapshot
	passed := 0
	for _, id := range ids[:max(len(ids)-1, 0)] {
		s, err := l.find(ctx, id)
		if err != nil {
			return nil, err
		}
		if s == nil {
			break
		}
		oldest = append(oldest, s)
		emptied, err := l.isEmptied(ctx, s)
		if err != nil {
			return nil, err
		}
		isTagged := slices.ContainsFunc(tags, func(tag Tag) bool { return tag.Snapshot.BaseList == s.BaseList })
		if emptied {
			passed = len(oldest)
		} else if !isTagged {
			break
		}
	}
	return ids[passed:], addParts(ctx, oldest[:passed], skipIfMissing, u.addChangelog)
}

func (l *Log) isEmptied(ctx context.Context, s *Snapshot) (bool, error) {
	if withdrawn, err := l.isWithdrawn(ctx, s); !withdrawn {
		return false, err
	}
	return l.lacksList(ctx, s.DeltaList)
}
