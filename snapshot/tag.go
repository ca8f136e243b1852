package snapshot

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

const maxNameLength = 200

// Tag is a named snapshot. Its files outlive the snapshot's expiry.
type Tag struct {
	Name     string
	Snapshot *Snapshot
}

// tagLifetime is what a tag's file has besides a snapshot, as Jackson spells a LocalDateTime and a Duration.
type tagLifetime struct {
	Created []int   `json:"tagCreateTime"`
	Seconds float64 `json:"tagTimeRetained"`
}

// Expires returns when the tag is due to be deleted, or the zero time for never.
func (t Tag) Expires() time.Time {
	var l tagLifetime
	if json.Unmarshal(t.Snapshot.file, &l) != nil || len(l.Created) < 3 || l.Seconds <= 0 {
		return time.Time{}
	}
	c := append(l.Created, 0, 0, 0, 0) //nolint:gocritic // Trailing zeros are left out.
	return time.Date(c[0], time.Month(c[1]), c[2], c[3], c[4], c[5]+int(l.Seconds), c[6], time.Local)
}

func tagFile(s *Snapshot, lifetime time.Duration) ([]byte, error) {
	if lifetime <= 0 {
		return s.file, nil
	}
	now := time.Now()
	more, err := json.Marshal(tagLifetime{[]int{now.Year(), int(now.Month()), now.Day(), now.Hour(), now.Minute(), now.Second()}, lifetime.Seconds()})
	if err != nil {
		return nil, err
	}
	var fields map[string]json.RawMessage
	if err := errors.Join(json.Unmarshal(s.file, &fields), json.Unmarshal(more, &fields)); err != nil {
		return nil, err
	}
	return json.MarshalIndent(fields, "", "  ")
}

// namedFile returns the file of a tag or a consumer.
func namedFile(kind, name string) (string, error) {
	if strings.TrimSpace(name) == "" || len(name) > maxNameLength || strings.ContainsAny(name, `/\:`) || strings.ContainsFunc(name, unicode.IsControl) {
		return "", fmt.Errorf("%q cannot name a %s: give 1 to %d bytes, without slashes, colons or control characters", name, kind, maxNameLength)
	}
	return kind + "/" + kind + "-" + name, nil
}

// Tag returns the snapshot that a tag names, or store.ErrNotFound.
func (l *Log) Tag(ctx context.Context, name string) (*Snapshot, error) {
	file, err := namedFile("tag", name)
	if err != nil {
		return nil, err
	}
	s, err := l.read(ctx, file)
	if s == nil && err == nil {
		err = missing("there is no tag " + name)
	}
	return s, err
}

var errNotAsTagged = errors.New("it does not match the snapshot of its id")

// confirmTag compares a tag with its snapshot, unless that has expired. Its id decides which files it keeps.
func (l *Log) confirmTag(ctx context.Context, file string, tagged *Snapshot) error {
	s, err := l.findReal(ctx, tagged.ID)
	if s == nil && err == nil {
		if s, err = l.Latest(ctx); s != nil && s.ID > tagged.ID {
			return nil
		}
	}
	if err == nil && (s == nil || s.ID != tagged.ID || s.BaseList != tagged.BaseList || s.DeltaList != tagged.DeltaList || s.IndexManifest != tagged.IndexManifest) {
		return fmt.Errorf("read %s: %w, %d; restore or remove it", file, errNotAsTagged, tagged.ID)
	}
	return err
}

// Tags returns every tag, oldest snapshot first.
func (l *Log) Tags(ctx context.Context) ([]Tag, error) { return l.tagsUnder(ctx, "") }

func (l *Log) tagsUnder(ctx context.Context, under string) ([]Tag, error) {
	objects, err := l.store.List(ctx, under+"tag")
	if err != nil {
		return nil, err
	}
	tags, err := inParallel(ctx, objects, func(ctx context.Context, object store.Object) (tag Tag, err error) {
		if name, isTag := strings.CutPrefix(object.Name, "tag-"); isTag && !object.IsDir {
			tag.Name = name
			tag.Snapshot, err = l.read(ctx, under+"tag/"+object.Name)
		}
		return tag, err
	})
	tags = slices.DeleteFunc(tags, func(tag Tag) bool { return tag.Snapshot == nil })
	slices.SortStableFunc(tags, func(a, b Tag) int { return cmp.Compare(a.Snapshot.ID, b.Snapshot.ID) })
	return tags, err
}

// CreateTag names a snapshot that has not expired; id 0 is the latest. A lifetime
// of zero is for ever. It fails with store.ErrExists if the name is taken.
func (l *Log) CreateTag(ctx context.Context, name string, id int64, lifetime time.Duration) (*Snapshot, error) {
	file, err := namedFile("tag", name)
	if err != nil {
		return nil, err
	}
	s, err := l.Latest(ctx)
	if id != 0 && err == nil {
		s, err = l.Get(ctx, id)
	}
	if s == nil {
		return nil, cmp.Or(err, error(missing("the table has no snapshot to tag")))
	}
	if _, err := l.Tag(ctx, name); !isGone(err) {
		return nil, cmp.Or(err, error(errTagExists(name)))
	}
	contents, err := tagFile(s, lifetime)
	if err != nil {
		return nil, err
	}
	if err := store.Publish(ctx, l.store, file, contents); errors.Is(err, store.ErrExists) {
		return nil, errTagExists(name)
	} else if err != nil {
		return nil, &TagError{Snapshot: s.ID, Err: err}
	}
	// Expiry first marks or withdraws a snapshot, and then lists the tags. So either it sees this one, or we see that.
	if err := l.checkRetained(ctx, s); err != nil {
		l.discard(ctx, file)
		return nil, err
	}
	return s, nil
}

// checkRetained fails with ErrExpired if expiry has begun to remove a snapshot.
func (l *Log) checkRetained(ctx context.Context, s *Snapshot) error {
	withdrawn, err := l.isWithdrawn(ctx, s)
	if err != nil {
		return err
	}
	earliest, err := l.Earliest(ctx)
	if err == nil && (withdrawn || earliest == nil || earliest.ID > s.ID) {
		return fmt.Errorf("snapshot %d has %w", s.ID, ErrExpired)
	}
	return err
}

// TagError reports a tag whose file could not be written.
type TagError struct {
	// Snapshot is the one that was to be tagged.
	Snapshot int64
	Err      error
}

func (e *TagError) Error() string { return e.Err.Error() }
func (e *TagError) Unwrap() error { return e.Err }

type errTagExists string

func (e errTagExists) Error() string        { return "the tag " + string(e) + " exists already" }
func (e errTagExists) Is(target error) bool { return target == store.ErrExists }

// DeleteTag removes a tag, and the files that only it kept. The schema is the table's current one.
func (l *Log) DeleteTag(ctx context.Context, current *schema.Schema, name string) error {
	t, err := spec.For(current, spec.Tagging|spec.Deleting)
	if err != nil {
		return err
	}
	s, err := l.Tag(ctx, name)
	if err != nil {
		return err
	}
	file, _ := namedFile("tag", name)
	if err := l.store.Delete(ctx, file); err != nil {
		return err
	}
	for {
		earliest, err := l.Earliest(ctx)
		if err != nil || earliest == nil || s.ID >= earliest.ID {
			return err
		}
		if err := l.Explain(ctx, earliest.ID, l.removeTagged(ctx, t, s, earliest)); !errors.Is(err, ErrExpired) {
			return err
		}
	}
}

// removeTagged removes the files of an expired snapshot that nothing else needs.
func (l *Log) removeTagged(ctx context.Context, t *spec.Table, s, earliest *Snapshot) (err error) {
	garbage, kept := newUses(l, t), newUses(l, t)
	if err := garbage.addSnapshot(ctx, s); err != nil && !isGone(err) {
		return err
	}
	if s.TimeMillis > earliest.TimeMillis { // Its id may be damaged, and its files those of any snapshot.
		if kept, err = l.allUses(ctx, t); err != nil {
			return fmt.Errorf("the tag is deleted, but not its files: %w", err)
		}
	}
	for _, keep := range []func(context.Context) error{
		func(ctx context.Context) error { return kept.addSnapshot(ctx, earliest) },
		func(ctx context.Context) error { return kept.addPinned(ctx, earliest.ID) },
		func(ctx context.Context) error { return kept.addSeries(ctx, "", changelogs) },
	} {
		if err := keep(ctx); err != nil {
			return fmt.Errorf("the tag is deleted, but not its files: %w", err)
		}
	}
	_, err = garbage.remove(ctx, kept, false)
	return err
}
