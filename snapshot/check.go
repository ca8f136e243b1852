package snapshot

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// Fault is something that is wrong with a file of a table.
type Fault struct {
	// File is its name within the table.
	File string
	Err  error
}

func (f Fault) Error() string { return f.File + ": " + f.Err.Error() }

// Check verifies that no snapshot is missing, and that the manifests of one agree with it and with each
// other. Without an id it is the latest. The state is nil if the faults leave the live files unknown.
func (l *Log) Check(ctx context.Context, id int64) (state *State, faults []Fault, err error) {
	found := func(file, format string, args ...any) {
		faults = append(faults, Fault{file, fmt.Errorf(format, args...)})
	}
	hint, err := l.readHint(ctx, snapshots.hint(latestHint)) // first, as it follows the snapshots
	if err != nil {
		return nil, nil, err
	}
	ids, err := l.realIDs(ctx)
	if err != nil {
		return nil, nil, err
	}
	faults = append(faults, l.checkMarks(ctx)...)
	latest := slices.Max(append(ids, 0))
	if hint > latest {
		found(snapshots.hint(latestHint), "it names snapshot %d, but the latest is %d", hint, latest)
	}
	if id = cmp.Or(id, latest); id == 0 {
		return new(State), faults, nil
	}
	for i := 1; i < len(ids); i++ {
		if ids[i] != ids[i-1]+1 {
			found(snapshots.file(ids[i-1]+1), "it is missing, between snapshots %d and %d", ids[i-1], ids[i])
		}
	}
	s, err := l.Get(ctx, id)
	if err != nil && !slices.Contains(ids, id) {
		return nil, nil, err
	} else if err != nil {
		found(snapshots.file(id), "%w", err)
		return nil, faults, nil
	}
	if _, err := l.Schema(ctx, s.SchemaID); err != nil {
		faults = append(faults, Fault{schemas.file(s.SchemaID), err})
	}
	state, more := l.checkManifests(ctx, s)
	return state, append(faults, more...), nil
}

func (l *Log) checkManifests(ctx context.Context, s *Snapshot) (state *State, faults []Fault) {
	isWhole := true
	unreadable := func(name string, err error) bool {
		if err != nil {
			faults, isWhole = append(faults, Fault{manifestPath(name), err}), false
		}
		return err != nil
	}
	var all []manifest.Entry
	live := map[manifest.Identity]bool{}
	for _, list := range []listName{{s.BaseList, s.BaseListSize}, {s.DeltaList, s.DeltaListSize}} {
		metas, err := l.readList(ctx, list.name, list.size)
		unreadable(list.name, err)
		for _, m := range metas {
			entries, err := l.readManifest(ctx, m)
			if unreadable(m.Name, err) || !isWhole {
				continue
			}
			if all, err = append(all, entries...), checkEntries(m, entries, live); err != nil {
				faults = append(faults, Fault{manifestPath(m.Name), err})
			}
		}
	}
	_, err := l.Changelog(ctx, s)
	unreadable(s.ChangelogList, err)
	index, err := l.readIndex(ctx, s)
	if unreadable(s.IndexManifest, err); !isWhole {
		return nil, faults
	}
	if rows := netRows(all); rows != s.TotalRows {
		faults = append(faults, Fault{snapshots.file(s.ID), fmt.Errorf("it counts %d rows, and its files have %d", s.TotalRows, rows)})
	}
	state = new(State).with(all)
	state.Snapshot = s
	state.setIndex(index)
	return state, faults
}

// checkEntries applies all of a manifest's entries to the live files, and returns what is wrong with one of them.
func checkEntries(m manifest.Meta, entries []manifest.Entry, live map[manifest.Identity]bool) (err error) {
	var added int64
	for _, e := range entries {
		switch wasLive := live[e.Identity()]; {
		case isAdd(e) && wasLive:
			err = fmt.Errorf("it adds %s, which is live already", e.File.Name)
		case !isAdd(e) && !wasLive:
			err = fmt.Errorf("it deletes %s, which is not live", e.File.Name)
		}
		if live[e.Identity()] = isAdd(e); isAdd(e) {
			added++
		}
	}
	if deleted := int64(len(entries)) - added; added != m.Added || deleted != m.Deleted {
		return fmt.Errorf("it adds %d files and deletes %d, and its list says %d and %d", added, deleted, m.Added, m.Deleted)
	}
	return err
}
