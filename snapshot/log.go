package snapshot

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tamp-lake/tamp/store"
)

// ErrExpired reports a snapshot that expiry has removed, or is removing.
var ErrExpired = errors.New("expired")

// series is a directory of files numbered in sequence, such as snapshot/snapshot-1.
type series string

const (
	schemas    series = "schema"
	snapshots  series = "snapshot"
	changelogs series = "changelog" // expired snapshots, kept for their changelog

	// Hints may be missing, stale or garbled.
	latestHint, earliestHint = "LATEST", "EARLIEST"

	// parallelRequests bounds the metadata files that are read or written at once.
	parallelRequests = 16
	cleanupTimeout   = time.Minute
)

func (s series) file(id int64) string    { return fmt.Sprintf("%s/%s-%d", s, s, id) }
func (s series) hint(name string) string { return string(s) + "/" + name }

// Log is the history of one table. It is safe for concurrent use, and caches the latest state.
type Log struct {
	store     store.Store
	committer Committer
	schemas   sync.Map // of int64 to *schema.Schema

	mu   sync.Mutex
	head *State
	// firstSeen is the id of the first head that was read.
	firstSeen *int64
	clients   clients
	// schemaFiles is the last listing of the schemas, by name.
	schemaFiles map[string]store.Object
}

// NewLog returns the history of the table at the root of a store.
// It is short for [Source.NewLog] without a committer.
func NewLog(s store.Store) *Log { return Source{Store: s}.NewLog() }

// ids lists a series, in order. under is "" or a branch's directory.
func (l *Log) ids(ctx context.Context, under string, s series) ([]int64, error) {
	objects, err := l.store.List(ctx, under+string(s))
	return numbered(objects, string(s)), err
}

// numbered returns the numbers of the objects that are named prefix-number, in order.
func numbered(objects []store.Object, prefix string) (ids []int64) {
	for _, object := range objects {
		digits, named := strings.CutPrefix(object.Name, prefix+"-")
		id, err := strconv.ParseInt(digits, 10, 62)
		if named && err == nil && strconv.FormatInt(id, 10) == digits && !object.IsDir && (id > 0 || id == 0 && prefix == string(schemas)) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// readHint returns zero if there is no usable hint.
func (l *Log) readHint(ctx context.Context, name string) (int64, error) {
	data, err := l.store.Get(ctx, name)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return 0, err
	}
	return parseHint(data), nil
}

func parseHint(data []byte) int64 {
	id, _ := strconv.ParseInt(strings.TrimSpace(string(data)), 10, 62)
	return max(id, 0)
}

func (l *Log) writeHint(ctx context.Context, name string, id int64) error {
	return l.store.Put(ctx, name, strconv.AppendInt(nil, id, 10))
}

// read returns the snapshot in a file, or nil if there is no such file.
func (l *Log) read(ctx context.Context, name string) (*Snapshot, error) {
	dir := series(path.Base(path.Dir(name)))
	isTag := dir != snapshots && dir != changelogs
	get := l.store.Get
	if isTag {
		get = l.getOnceWritten
	}
	data, err := get(ctx, name)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	s, err := decode(data)
	if err == nil && !isTag && !strings.HasSuffix(name, dir.file(s.ID)) {
		err = fmt.Errorf("it holds snapshot %d", s.ID)
	}
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", name, err)
	}
	return s, nil
}

// find returns a snapshot, or nil.
func (l *Log) find(ctx context.Context, id int64) (*Snapshot, error) {
	return l.read(ctx, snapshots.file(id))
}

// Get returns a snapshot. It fails with ErrExpired, or store.ErrNotFound for one that is yet to come.
func (l *Log) Get(ctx context.Context, id int64) (*Snapshot, error) {
	if s, err := l.findReal(ctx, id); s != nil || err != nil {
		return s, err
	}
	return nil, l.Explain(ctx, id, missing(fmt.Sprintf("snapshot %d does not exist", id)))
}

// missing is an error that matches store.ErrNotFound, in other words.
type missing string

func (m missing) Error() string        { return string(m) }
func (m missing) Is(target error) bool { return target == store.ErrNotFound }

// Explain turns a missing file, met while reading a snapshot, into ErrExpired if that is the cause.
func (l *Log) Explain(ctx context.Context, id int64, err error) error {
	if errors.Is(err, store.ErrNotFound) && id > 0 {
		earliest, listErr := l.Earliest(ctx)
		if listErr != nil {
			return fmt.Errorf("find out whether snapshot %d has expired: %w", id, listErr)
		}
		if earliest != nil && id < earliest.ID {
			return fmt.Errorf("snapshot %d has %w; the earliest is %d", id, ErrExpired, earliest.ID)
		}
	}
	return err
}

// Latest returns the latest snapshot, or nil if nothing has been committed.
func (l *Log) Latest(ctx context.Context) (*Snapshot, error) {
	return l.committer.Latest(ctx, l, nil)
}

// latestFromHint finds the latest snapshot among the files. It never returns a stale one.
func (l *Log) latestFromHint(ctx context.Context) (*Snapshot, error) {
	guess, err := l.readHint(ctx, snapshots.hint(latestHint))
	if err != nil {
		return nil, err
	}
	for ; ; guess = 0 {
		s, err := l.latestFrom(ctx, guess)
		if s == nil {
			return nil, err
		}
		if expired, err := l.hasExpired(ctx, s.ID); err != nil {
			return nil, err
		} else if !expired {
			return s, nil
		}
	}
}

// latestFrom tries a few ids from a guess on, and then lists. It may find a ghost.
func (l *Log) latestFrom(ctx context.Context, guess int64) (*Snapshot, error) {
	const probes = 4
	for {
		for id := guess; id > 0 && id < guess+probes; id++ {
			next, err := l.find(ctx, id+1)
			if err != nil {
				return nil, err
			}
			if next != nil {
				continue
			}
			// Expiry goes oldest first. If this one is still here, the next was not removed, but has yet to come.
			if s, err := l.find(ctx, id); s != nil || err != nil {
				return s, err
			}
			break
		}
		ids, err := l.ids(ctx, "", snapshots)
		if err != nil || len(ids) == 0 {
			return nil, err
		}
		guess = ids[len(ids)-1]
	}
}

// Earliest returns the oldest snapshot that has not expired, nor is expiring, or nil if nothing has been committed.
func (l *Log) Earliest(ctx context.Context) (*Snapshot, error) {
	for {
		ids, err := l.ids(ctx, "", snapshots)
		if err != nil || len(ids) == 0 {
			return nil, err
		}
		s, err := l.find(ctx, ids[0])
		if err != nil {
			return nil, err
		}
		f, err := l.floorAbove(ctx, ids[0])
		s = cmp.Or(f.first, s)
		if err != nil {
			return nil, err
		} else if s != nil {
			return s, nil
		}
	}
}

// Walk visits the snapshots from one backwards, until visit returns false or history ends.
func (l *Log) Walk(ctx context.Context, from *Snapshot, visit func(*Snapshot) (more bool, err error)) error {
	var marks []int64
	for s := from; s != nil; {
		more, err := visit(s)
		if !more || err != nil || s.ID == 1 {
			return err
		}
		if s == from {
			if marks, err = l.marks(ctx); err != nil {
				return err
			}
		}
		find := l.find
		if len(marks) > 0 && s.ID <= marks[len(marks)-1] {
			find = l.findReal
		}
		if s, err = find(ctx, s.ID-1); err != nil {
			return err
		}
	}
	return nil
}

// AsOf returns the snapshot that was the latest at a time.
func (l *Log) AsOf(ctx context.Context, at time.Time) (*Snapshot, error) {
	earliest, err := l.Earliest(ctx)
	if err != nil {
		return nil, err
	}
	if earliest == nil || earliest.Time().After(at) {
		return nil, missing("the table has no snapshot as early as " + at.UTC().Format(time.RFC3339Nano))
	}
	id, err := l.firstFrom(ctx, earliest.ID, at.UnixMilli()+1)
	if err != nil {
		return nil, err
	}
	return l.Get(ctx, id-1)
}

// FirstSince returns the id of the first change at or after a time, which may be yet to come.
func (l *Log) FirstSince(ctx context.Context, at time.Time) (int64, error) {
	first, err := l.EarliestChange(ctx)
	if err != nil {
		return 0, err
	}
	return l.firstFrom(ctx, first, at.UnixMilli())
}

func (l *Log) firstFrom(ctx context.Context, low, millis int64) (int64, error) {
	latest, err := l.Latest(ctx)
	if latest == nil {
		return 1, err
	}
	for high := latest.ID + 1; low < high; {
		middle := (low + high) / 2
		s, err := l.findChange(ctx, middle)
		if err != nil {
			return 0, err
		}
		if s == nil || s.TimeMillis < millis {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, nil
}

// EarliestChange returns the first id that [Log.Change] can give.
func (l *Log) EarliestChange(ctx context.Context) (int64, error) {
	earliest, err := l.Earliest(ctx)
	if earliest == nil {
		return 1, err
	}
	saved, err := l.ids(ctx, "", changelogs)
	id := earliest.ID
	for _, savedID := range slices.Backward(saved) {
		if savedID == id-1 {
			id--
		}
	}
	return id, err
}

func (l *Log) findChange(ctx context.Context, id int64) (*Snapshot, error) {
	if s, err := l.findReal(ctx, id); s != nil || err != nil {
		return s, err
	}
	return l.read(ctx, changelogs.file(id))
}

// Change returns a snapshot whose changes can be read, even if it has expired
// and only its changelog is kept. It returns nil for one that is yet to come.
func (l *Log) Change(ctx context.Context, id int64) (*Snapshot, error) {
	if s, err := l.findChange(ctx, id); s != nil || err != nil {
		return s, err
	}
	latest, err := l.latestFrom(ctx, id-1)
	switch {
	case err != nil:
		return nil, err
	case latest == nil && id == 1, latest != nil && latest.ID == id-1:
		return nil, nil
	case latest == nil || latest.ID < id:
		return nil, missing(fmt.Sprintf("snapshot %d does not exist, nor does the one before it", id))
	}
	return l.Get(ctx, id)
}

// discard removes metadata that no snapshot names. Failure only leaves orphans.
func (l *Log) discard(ctx context.Context, names ...string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	_ = l.store.Delete(ctx, names...)
}
