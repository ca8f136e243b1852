package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/tamp-lake/tamp/internal/base/wait"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

// Where a stream of changes starts: the values of Paimon's scan.mode. Those that
// end in Full first give a snapshot's rows as inserts, and then the changes after it.
const (
	LatestFull       = "latest-full"
	Latest           = "latest"             // the changes after the latest snapshot
	FromSnapshot     = "from-snapshot"      // the changes of Snapshot, or of the earliest, and on
	FromSnapshotFull = "from-snapshot-full" // at Snapshot
	FromTimestamp    = "from-timestamp"     // the changes committed at or after Since
	CompactedFull    = "compacted-full"     // at the last compaction
)

// ChangeOptions choose which changes to read. Those left unset come from the table's scan options.
type ChangeOptions struct {
	// Mode defaults to FromSnapshot if Snapshot is set, FromTimestamp if Since is, and otherwise LatestFull.
	Mode     string
	Snapshot int64
	Since    time.Time
	// Consumer is a name under which the position is saved after each snapshot's
	// changes have been handled. A saved position overrides Mode, and holds back
	// expiry. After a restart, the snapshot that was in hand comes again.
	//
	// It defaults to the consumer-id given to [Table.WithOptions]. One that is stored
	// in the table belongs to another job, so its position is neither read nor moved.
	Consumer string
	// Follow waits for new snapshots, rather than ending at the latest.
	Follow bool
	// To is the last snapshot to read, if set.
	To int64
	// Columns are the columns to return after _op; nil is all.
	Columns []string
	Output
}

// Change is some of one snapshot's changes. A key's changes come in order.
type Change struct {
	Snapshot int64
	// Batch starts with the column _op: +I, -U, +U or -D. It is valid during its turn of the loop.
	Batch arrow.RecordBatch
	// Fields describe the batch. They change when the table is altered.
	Fields []schema.Field
}

// Changes reads the table's changelog. Without a changelog producer, that is the
// rows as writers committed them. An error ends the sequence.
func (t *Table) Changes(ctx context.Context, options ChangeOptions) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		f := follower{table: t, ChangeOptions: options, yield: yield}
		if err := f.run(ctx); err != nil && !errors.Is(err, errStopped) {
			yield(Change{}, err)
		}
	}
}

type follower struct {
	ChangeOptions
	table  *Table
	yield  func(Change, error) bool
	reader *reader
	saved  time.Time
}

func (f *follower) run(ctx context.Context) error {
	log := f.table.log
	latest, err := log.Latest(ctx)
	if err != nil {
		return err
	}
	if err := f.refresh(ctx); err != nil {
		return err
	}
	next, err := f.start(ctx, latest)
	if err == nil {
		err = f.save(ctx, next)
	}
	for err == nil && (f.To == 0 || next <= f.To) && (f.Follow || latest != nil && next <= latest.ID) {
		var s *snapshot.Snapshot
		s, err = log.Change(ctx, next)
		switch {
		case err != nil:
		case s != nil && f.isDelayed(s) && !f.Follow:
			return nil
		case s == nil || f.isDelayed(s):
			err = f.wait(ctx, next)
		default:
			if err = log.Explain(ctx, s.ID, f.readChanges(ctx, s)); err == nil {
				next++
				err = f.save(ctx, next)
			}
		}
	}
	return err
}

// isDelayed reports a snapshot that is too young for streaming.read.snapshot.delay.
func (f *follower) isDelayed(s *snapshot.Snapshot) bool {
	delay := f.reader.spec.StreamDelay
	return delay > 0 && time.Since(s.Time()) < delay
}

func (f *follower) refresh(ctx context.Context) error {
	current, err := f.table.specFor(ctx, spec.Streaming)
	if err == nil {
		f.reader, err = f.table.newReader(current, f.Columns, f.Output)
	}
	return err
}

func (f *follower) save(ctx context.Context, next int64) error {
	if f.Consumer == "" {
		return nil
	}
	f.saved = time.Now()
	return f.table.log.SaveConsumer(ctx, f.Consumer, next)
}

func (f *follower) wait(ctx context.Context, next int64) error {
	if !wait.For(ctx, f.reader.spec.PollInterval) {
		return context.Cause(ctx)
	}
	if lifetime := f.reader.spec.ConsumerLifetime; lifetime > 0 && time.Since(f.saved) > lifetime/4 {
		return f.save(ctx, next) // An idle table must not make its consumers look idle.
	}
	return nil
}

// start returns the first snapshot whose changes are due, after any full read that comes before that.
func (f *follower) start(ctx context.Context, latest *snapshot.Snapshot) (next int64, err error) {
	t := f.reader.spec
	log := f.table.log
	if t.ScanTag != "" {
		return 0, fmt.Errorf("option scan.tag-name is %w for changes: start from the tag's snapshot", schema.ErrUnsupported)
	}
	f.applyTableOptions(t)
	if f.Consumer != "" && !t.IgnoreConsumerProgress {
		if next, err = log.Consumer(ctx, f.Consumer); next > 0 || err != nil {
			return next, err
		}
	}
	full := latest
	switch f.Mode {
	case FromSnapshot:
		earliest, err := log.EarliestChange(ctx)
		return max(f.Snapshot, earliest), err
	case FromTimestamp:
		return log.FirstSince(ctx, f.Since)
	case FromSnapshotFull:
		full, err = log.Get(ctx, f.Snapshot)
	case CompactedFull:
		full, err = f.table.lastCompaction(ctx, t, latest)
	case Latest, LatestFull, "full":
	default:
		err = fmt.Errorf("the scan mode %q is %w", f.Mode, schema.ErrUnsupported)
	}
	if err != nil || full == nil {
		return 1, err
	}
	if f.Mode != Latest {
		err = log.Explain(ctx, full.ID, f.readFull(ctx, full))
	}
	return full.ID + 1, err
}

func (f *follower) applyTableOptions(t *spec.Table) {
	f.Consumer = cmp.Or(f.Consumer, f.table.overrides["consumer-id"])
	if f.Snapshot == 0 && f.Since.IsZero() {
		f.Snapshot = t.ScanSnapshot
		if t.ScanTimeMillis >= 0 {
			f.Since = time.UnixMilli(t.ScanTimeMillis)
		}
		f.Mode = cmp.Or(f.Mode, t.ScanMode)
	}
	switch {
	case f.Mode != "" && f.Mode != "default":
	case !f.Since.IsZero():
		f.Mode = FromTimestamp
	case f.Snapshot != 0:
		f.Mode = FromSnapshot
	default:
		f.Mode = LatestFull
	}
}

// lastCompaction returns the newest COMPACT snapshot, or else the latest. Where
// full compactions come every so many commits, it must be one of those.
func (t *Table) lastCompaction(ctx context.Context, current *spec.Table, latest *snapshot.Snapshot) (*snapshot.Snapshot, error) {
	found := latest
	err := t.log.Walk(ctx, latest, func(s *snapshot.Snapshot) (more bool, err error) {
		if s.Kind == snapshot.Compact && current.IsFullIdentifier(s.Identifier) {
			found = s
			return false, nil
		}
		return true, nil
	})
	return found, err
}

// loggedLevels leaves out the rows that a later compaction will put in the changelog.
func loggedLevels(t *spec.Table) levels {
	switch t.Producer {
	case spec.LookupProducer:
		return upperLevels
	case spec.FullCompactionProducer:
		return topLevel
	}
	return allLevels
}

func (f *follower) readFull(ctx context.Context, s *snapshot.Snapshot) error {
	splits, _, err := f.reader.plan(ctx, s, loggedLevels(f.reader.spec))
	if err != nil {
		return err
	}
	return f.emit(ctx, s, splits, value.Insert)
}

func (f *follower) emit(ctx context.Context, s *snapshot.Snapshot, splits []split, kind value.RowKind) error {
	r := f.reader.changes(kind)
	return r.readAll(ctx, splits, 1, func(batch arrow.RecordBatch) bool { return f.yield(Change{s.ID, batch, r.fields}, nil) })
}

func (f *follower) readChanges(ctx context.Context, s *snapshot.Snapshot) error {
	if s.SchemaID > f.reader.spec.Schema.ID {
		if err := f.refresh(ctx); err != nil {
			return err
		}
	}
	if s.Kind == snapshot.Overwrite && f.reader.spec.StreamOverwrites {
		return f.readOverwrite(ctx, s)
	}
	splits, err := f.reader.planChanges(ctx, s)
	if err != nil {
		return err
	}
	return f.emit(ctx, s, splits, asStored)
}

func (r *reader) planChanges(ctx context.Context, s *snapshot.Snapshot) (splits []split, err error) {
	entries, err := r.table.changeFiles(ctx, r.spec, s)
	if err != nil {
		return nil, err
	}
	for id, files := range filesByBucket(entries, manifest.Add) {
		dir, err := datafile.NewDir(r.table.store, r.table.log, r.spec, id)
		if err != nil {
			return nil, err
		}
		splits = append(splits, split{dir: dir, parts: []part{{files: files}}})
	}
	return splits, nil
}

// changeFiles returns entries, of which the additions hold a snapshot's changes.
func (t *Table) changeFiles(ctx context.Context, current *spec.Table, s *snapshot.Snapshot) ([]manifest.Entry, error) {
	switch written, err := t.specAt(ctx, s); { // The producer may have been another then.
	case err != nil:
		return nil, err
	case s.ChangelogList != "":
		return t.log.Changelog(ctx, s)
	case s.Kind == snapshot.Append && written.Producer == spec.NoProducer,
		s.Kind == snapshot.Overwrite && current.StreamAppendOverwrites && !current.Keyed():
		return t.log.Delta(ctx, s)
	}
	return nil, nil
}

// readOverwrite gives the rows that were replaced as deletes, and then the new ones as inserts.
func (f *follower) readOverwrite(ctx context.Context, s *snapshot.Snapshot) error {
	entries, err := f.table.log.Delta(ctx, s)
	if err != nil {
		return err
	}
	before := new(snapshot.State)
	if f.reader.spec.DeletionVectors && s.ID > 1 { // The vectors of the replaced files went with them.
		previous, err := f.table.log.Get(ctx, s.ID-1)
		if err != nil {
			return err
		}
		if before, err = f.table.log.Load(ctx, previous, func(manifest.Meta) bool { return false }); err != nil {
			return err
		}
	}
	for _, half := range []struct {
		entries int
		rows    value.RowKind
	}{{manifest.Delete, value.Delete}, {manifest.Add, value.Insert}} {
		var splits []split
		for id, files := range filesByBucket(entries, half.entries) {
			files, _ = selectLevels(f.reader.spec, files, allLevels)
			planned, err := f.reader.planBucket(ctx, id, files)
			if err != nil {
				return err
			}
			if half.entries == manifest.Delete {
				planned.index = before.Buckets[id].Index
			}
			splits = append(splits, planned)
		}
		if err := f.emit(ctx, s, splits, half.rows); err != nil {
			return err
		}
	}
	return nil
}

func filesByBucket(entries []manifest.Entry, kind int) iter.Seq2[manifest.Bucket, []*manifest.File] {
	files := map[manifest.Bucket][]*manifest.File{}
	for _, e := range entries {
		if e.Kind == kind {
			files[e.Bucket] = append(files[e.Bucket], e.File)
		}
	}
	return func(yield func(manifest.Bucket, []*manifest.File) bool) {
		for _, id := range slices.SortedFunc(maps.Keys(files), manifest.Bucket.Compare) {
			if !yield(id, files[id]) {
				return
			}
		}
	}
}
