package snapshot

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

// CreateDueTags tags the first snapshot after each period, as tag.automatic-creation
// asks, and returns how many it tagged. Call it before Expire.
func (l *Log) CreateDueTags(ctx context.Context, current *schema.Schema, dryRun bool) (created int, err error) {
	t, err := spec.NewWritable(current)
	if err != nil || t.Tags.Clock == spec.NoTags {
		return 0, err
	}
	tags, err := l.Tags(ctx)
	if err != nil {
		return 0, err
	}
	earliest, err := l.Earliest(ctx)
	if earliest == nil {
		return 0, err
	}
	// next is the start of the first period without a tag, on the wall clock.
	from, next, period := earliest.ID, time.Time{}, t.Tags.Period()
	for _, tag := range tags {
		if start, automatic := t.Tags.Parse(tag.Name); automatic && !start.Before(next) {
			from, next = max(from, tag.Snapshot.ID+1), start.Add(period)
		}
	}
	for {
		s, err := l.firstWhere(ctx, from, func(s *Snapshot) bool {
			at, known := t.Tags.Time(s.TimeMillis, s.Watermark)
			outlived := t.Tags.Lifetime > 0 && time.Since(s.Time()) > t.Tags.Lifetime // It may have had its tag already.
			return known && !outlived && !at.Before(next.Add(period))
		})
		if s == nil || err != nil {
			return created, err
		}
		if at, _ := t.Tags.Time(s.TimeMillis, s.Watermark); next.IsZero() || !t.Tags.Complete {
			next = time.UnixMilli(at.UnixMilli() - at.UnixMilli()%period.Milliseconds()).UTC().Add(-period)
		}
		if !dryRun {
			_, err = l.CreateTag(ctx, t.Tags.Name(next), s.ID, t.Tags.Lifetime)
		}
		if err == nil {
			created++
		} else if !errors.Is(err, store.ErrExists) && !errors.Is(err, ErrExpired) { // Another process may be doing the same.
			return created, err
		}
		from, next = s.ID+1, next.Add(period)
	}
}

// firstWhere searches the snapshots from an id on for the first that meets a condition, which all later ones must meet too.
func (l *Log) firstWhere(ctx context.Context, from int64, meets func(*Snapshot) bool) (*Snapshot, error) {
	found, err := l.Latest(ctx)
	if found == nil || found.ID < from || !meets(found) {
		return nil, err
	}
	for from < found.ID {
		middle := (from + found.ID) / 2
		s, err := l.find(ctx, middle)
		if err != nil {
			return nil, err
		}
		if s != nil && meets(s) {
			found = s
		} else {
			from = middle + 1
		}
	}
	return found, nil
}

// ExpireTags deletes the tags whose time is up, and the automatic ones beyond tag.num-retained-max. It returns their number.
func (l *Log) ExpireTags(ctx context.Context, current *schema.Schema, dryRun bool) (deleted int, err error) {
	t, err := spec.NewWritable(current)
	if err != nil {
		return 0, err
	}
	tags, err := l.Tags(ctx)
	newer := 0
	for _, tag := range slices.Backward(tags) {
		_, automatic := t.Tags.Parse(tag.Name)
		if automatic = automatic && t.Tags.Clock != spec.NoTags; automatic {
			newer++
		}
		if expires := tag.Expires(); !(automatic && newer > t.Tags.Max) && (expires.IsZero() || expires.After(time.Now())) {
			continue
		}
		if deleted++; !dryRun {
			if err := l.DeleteTag(ctx, current, tag.Name); err != nil && !isGone(err) {
				return deleted - 1, err
			}
		}
	}
	return deleted, err
}
