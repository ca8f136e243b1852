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

// CreateDueTags tags the first snapshot after each period, as tag.automatic-creation asks, and returns how many it
// tagged. By process-time, it commits an empty snapshot if a period has ended without one. Call it before Expire.
func (l *Log) CreateDueTags(ctx context.Context, current *schema.Schema, dryRun bool) (created int, err error) {
	t, err := spec.For(current, spec.Expiring)
	if err != nil || t.Tags.Clock == spec.NoTags {
		return 0, err
	}
	a := autoTagger{log: l, table: t, dryRun: dryRun, started: time.Now()}
	if err := a.resume(ctx); err != nil || a.from == 0 {
		return 0, err
	}
	for {
		if err := a.tagSnapshots(ctx); err != nil {
			return a.created, err
		}
		hasNew, err := a.commitIfIdle(ctx)
		if !hasNew || err != nil {
			return a.created, err
		}
	}
}

// autoTagger makes automatic tags. Its times are wall clocks, as in spec.TagOptions.
type autoTagger struct {
	log     *Log
	table   *spec.Table
	dryRun  bool
	started time.Time // an instant, unlike next
	created int
	// from is the first snapshot that may get a tag, or zero if the table has none.
	from int64
	// next is the start of the first period without a tag, or zero if no period has one.
	next time.Time
}

// resume goes on from the table's last automatic tag.
func (a *autoTagger) resume(ctx context.Context) error {
	tags, err := a.log.Tags(ctx)
	if err != nil {
		return err
	}
	earliest, err := a.log.Earliest(ctx)
	if earliest == nil {
		return err
	}
	a.from = earliest.ID
	for _, tag := range tags {
		start, automatic := a.table.Tags.Parse(tag.Name)
		if automatic && !start.Before(a.next) {
			a.from = max(a.from, tag.Snapshot.ID+1)
			a.next = start.Add(a.table.Tags.Period())
		}
	}
	return nil
}

// isDue reports whether the next period, and the delay after it, have passed at a time.
func (a *autoTagger) isDue(at time.Time) bool {
	o := &a.table.Tags
	return !at.Before(a.next.Add(o.Period()).Add(o.Delay))
}

func (a *autoTagger) deservesTag(s *Snapshot) bool {
	o := &a.table.Tags
	at, known := o.Time(s.TimeMillis, s.Watermark)
	outlived := o.ExpireByTime && o.Lifetime > 0 && time.Since(s.Time()) > o.Lifetime // It may have had its tag already.
	return known && !outlived && a.isDue(at)
}

// tagSnapshots tags those that are in the table already.
func (a *autoTagger) tagSnapshots(ctx context.Context) error {
	o := &a.table.Tags
	for {
		s, err := a.log.firstWhere(ctx, a.from, a.deservesTag)
		if s == nil || err != nil {
			return err
		}
		// As in Java, the delay says when a tag is due, but has no part in its name. With a delay of 10 minutes and
		// no snapshot on March 2, one at 00:05 on March 3 is late enough for the tag of March 1, yet gets that of March 2.
		if a.next.IsZero() || !o.Complete {
			at, _ := o.Time(s.TimeMillis, s.Watermark)
			a.next = o.StartOfPeriod(at).Add(-o.Period())
		}
		if !a.dryRun {
			_, err = a.log.CreateTag(ctx, o.Name(a.next), s.ID, o.Lifetime)
		}
		if err == nil {
			a.created++
		} else if !errors.Is(err, store.ErrExists) && !errors.Is(err, ErrExpired) { // Another process may be doing the same.
			return err
		}
		a.from = s.ID + 1
		a.next = a.next.Add(o.Period())
	}
}

// commitIfIdle commits an empty snapshot if a tag is due by the clock and has no snapshot, as Flink's jobs do. It
// reports whether there is a new snapshot to tag.
func (a *autoTagger) commitIfIdle(ctx context.Context) (hasNew bool, err error) {
	o := &a.table.Tags
	now, _ := o.Time(a.started.UnixMilli(), nil)
	if o.Clock != spec.TagsByProcessTime || !a.isDue(now) {
		return false, nil
	}
	head, err := a.log.Head(ctx)
	if err != nil || head.Snapshot == nil {
		return false, err
	}
	// Without this, a tag that lives for less than a period would be made again each time that it has gone.
	catchingUp := o.Complete && !a.next.IsZero() && head.ID() < a.from
	if !catchingUp && a.started.Before(o.NextDue(head.Snapshot.Time())) {
		return false, nil
	}
	if !a.log.isOurTurn(head, a.table.Schema) {
		return false, nil // Another engine is committing, and its next snapshot will get the tag.
	}
	if a.dryRun {
		a.created++
		return false, nil
	}
	_, err = a.log.Commit(ctx, Commit{
		Schema: a.table.Schema, Kind: Append, Identifier: BatchIdentifier,
		Check: func(base *State) error {
			if base.ID() != head.ID() {
				return errNoLongerIdle
			}
			return nil
		},
	})
	if errors.Is(err, errNoLongerIdle) {
		return true, nil
	}
	return err == nil, err
}

var errNoLongerIdle = errors.New("another snapshot has come")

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
	t, err := spec.For(current, spec.Expiring)
	if err != nil {
		return 0, err
	}
	tags, err := l.Tags(ctx)
	newer := 0
	for _, tag := range slices.Backward(tags) {
		_, automatic := t.Tags.Parse(tag.Name)
		automatic = automatic && t.Tags.Clock != spec.NoTags
		if automatic {
			newer++
		}
		expires := tag.Expires()
		isOld := t.Tags.ExpireByTime && !expires.IsZero() && !expires.After(time.Now())
		isSurplus := automatic && newer > t.Tags.Max
		if !isOld && !isSurplus {
			continue
		}
		if !dryRun {
			if err := l.DeleteTag(ctx, current, tag.Name); err != nil && !isGone(err) {
				return deleted, err
			}
		}
		deleted++
	}
	return deleted, err
}
