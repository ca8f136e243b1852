package snapshot

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/store"
)

// Expiry writes its mark before it deletes, for two reasons: no id may be freed without a mark (see floor.go), and
// whoever tags a snapshot, or rolls back to it, must learn that its files are going. A full store takes no mark,
// so there the two are served apart:
//
//  1. Expiry withdraws the snapshots, by deleting their base manifest lists. A withdrawn snapshot
//     cannot be loaded, and CreateTag refuses it.
//  2. It lists the tags again, and puts back the list of any snapshot that was tagged just before.
//  3. It deletes the other files, which makes room.
//  4. It writes the mark, and only then deletes the snapshot files, which frees their ids.

// removeFilesThenMark takes those steps, up to the mark.
func (e *expiry) removeFilesThenMark(ctx context.Context, doomed []*Snapshot, end *Snapshot, mark func() error) error {
	// Saved changelogs go without a write. That waits if an earlier expiry has withdrawn the earliest snapshot.
	if err := e.expireChangelogs(ctx); err != nil && !isGone(err) {
		return err
	}
	if e.savesDeltas() { // Java reads the base lists of such changelogs, so they must stay.
		err := mark()
		if errors.Is(err, store.ErrFull) {
			return fmt.Errorf("%w, or keep the changelog no longer than the snapshots", err)
		} else if err != nil {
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
	return mark()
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

// addEmptied passes over the oldest snapshots if expiry has removed their files and found no room for its mark even
// so, and returns the other ids. Only their changelogs count. Both lists must be gone, as one alone may be damage.
// Tagged snapshots among them are whole, and their tags keep their files.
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
		} else if s == nil {
			break
		}
		oldest = append(oldest, s)
		if emptied, err := l.isEmptied(ctx, s); err != nil {
			return nil, err
		} else if emptied {
			passed = len(oldest)
		} else if !slices.ContainsFunc(tags, func(tag Tag) bool { return tag.Snapshot.BaseList == s.BaseList }) {
			break
		}
	}
	return ids[passed:], addParts(ctx, oldest[:passed], true, u.addChangelog)
}

func (l *Log) isEmptied(ctx context.Context, s *Snapshot) (bool, error) {
	if withdrawn, err := l.isWithdrawn(ctx, s); !withdrawn {
		return false, err
	}
	return l.lacksList(ctx, s.DeltaList)
}
