package compactor

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/fileset"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

const (
	// sampledRows is about how many rows of a bucket's history are kept.
	sampledRows = 60_000
	// parallelReads is how many snapshots or files are read at once.
	parallelReads = 8
)

// recording is what a bucket was given, with a sample of the rows. Keys are sampled by their
// hash, so all versions of a key are in it or none, and they merge as the real ones would.
type recording struct {
	id manifest.Bucket
	// arrivals are oldest first. The first is the files that the bucket began with.
	arrivals []arrival
	// keys are in order, as manifests hold them.
	keys  [][]byte
	sizes sizeModel
	// merges has the files that real compactions wrote, by the names of those that they replaced.
	merges map[string][]*manifest.File
}

// arrival is one commit's part in a bucket.
type arrival struct {
	at       time.Time
	replaces bool
	files    []*sampledFile // oldest first
}

type sampledFile struct {
	*manifest.File
	span lsm.TimeSpan
	rows []sample // by key
	keys [][]byte // of the rows, until they are ranked
}

// sample is a row that stands for some others.
type sample struct {
	key int32 // its place in recording.keys
	// source numbers the file that brought it, and sequence is the greatest of that.
	source   int32
	sequence int64
	// rows is how many it stands for, and heft how many whole rows those weigh. A file's first and last may stand for none.
	rows, heft float32
	retract    bool
}

// pastCommit is a snapshot and its delta.
type pastCommit struct {
	*snapshot.Snapshot
	entries map[manifest.Bucket][]manifest.Entry
}

// record samples the most written buckets. If expiry overtakes it, it settles for a shorter history.
func record(ctx context.Context, t *table.Table, s *spec.Table, snapshots, buckets int) (recordings []*recording, commits int, err error) {
	latest, err := t.Log().Latest(ctx)
	if latest == nil {
		return nil, 0, cmp.Or(err, errNoHistory)
	}
	for first := max(latest.ID-int64(snapshots), 0); ; {
		earliest, err := t.Log().Earliest(ctx)
		if earliest == nil {
			return nil, 0, cmp.Or(err, errNoHistory)
		}
		if earliest.ID > 1 {
			first = max(first, earliest.ID)
		}
		recordings, commits, err = recordAfter(ctx, t, s, first, latest.ID, buckets)
		if err = t.Log().Explain(ctx, max(first, 1), err); !errors.Is(err, snapshot.ErrExpired) && !errors.Is(err, store.ErrNotFound) || first >= latest.ID {
			return recordings, commits, err
		}
		first += (latest.ID-first)/4 + 1
	}
}

// recordAfter starts from the state at a snapshot, or for zero from an empty table.
func recordAfter(ctx context.Context, t *table.Table, s *spec.Table, first, last int64, buckets int) (recordings []*recording, commits int, err error) {
	start := new(snapshot.State)
	if first > 0 {
		if start.Snapshot, err = t.Log().Get(ctx, first); err == nil {
			start, err = t.Log().Load(ctx, start.Snapshot, nil)
		}
		if err != nil {
			return nil, 0, err
		}
	}
	past, err := readCommits(ctx, t.Log(), first+1, last)
	if err != nil {
		return nil, 0, err
	}
	written := map[manifest.Bucket]int64{}
	for _, c := range past {
		if c.Kind != snapshot.Append && c.Kind != snapshot.Overwrite {
			continue
		}
		commits++
		for id, entries := range c.entries {
			if size := fileset.Size(filesOf(entries, manifest.Add)); size > 0 {
				written[id] += size
			}
		}
	}
	ids := slices.SortedFunc(maps.Keys(written), func(a, b manifest.Bucket) int { return cmp.Or(cmp.Compare(written[b], written[a]), a.Compare(b)) })
	if len(ids) == 0 {
		return nil, 0, errNoHistory
	}
	for _, id := range ids[:min(len(ids), buckets)] {
		r, err := recordBucket(ctx, t, s, id, start.Buckets[id], past)
		if err != nil {
			return nil, 0, err
		}
		recordings = append(recordings, r)
	}
	return recordings, commits, nil
}

func readCommits(ctx context.Context, log *snapshot.Log, first, last int64) ([]pastCommit, error) {
	past := make([]pastCommit, max(last-first+1, 0))
	return past, inParallel(ctx, len(past), func(ctx context.Context, i int) error {
		s, err := log.Get(ctx, first+int64(i))
		if err != nil {
			return err
		}
		entries, err := log.Delta(ctx, s)
		past[i] = pastCommit{s, snapshot.ByBucket(entries)}
		return err
	})
}

func inParallel(ctx context.Context, n int, do func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelReads)
	for i := range n {
		group.Go(func() error { return do(ctx, i) })
	}
	return group.Wait()
}

func filesOf(entries []manifest.Entry, kind int) (files []*manifest.File) {
	for _, e := range entries {
		if e.Kind == kind {
			files = append(files, e.File)
		}
	}
	return files
}

func namesOf(files []*manifest.File) string {
	names := make([]string, len(files))
	for i, f := range files {
		names[i] = f.Name
	}
	slices.Sort(names)
	return strings.Join(names, "/")
}

func recordBucket(ctx context.Context, t *table.Table, s *spec.Table, id manifest.Bucket, start snapshot.Bucket, past []pastCommit) (*recording, error) {
	dir, err := datafile.NewDir(t.Store(), t.Log(), s, id)
	if err != nil {
		return nil, err
	}
	vectors, err := dir.ReadVectors(ctx, start.Index)
	if err != nil {
		return nil, err
	}
	r, seen := &recording{id: id, merges: map[string][]*manifest.File{}}, slices.Clone(start.Files)
	var files []*sampledFile
	var rows int64
	arrive := func(a arrival, arriving []*manifest.File) {
		for _, f := range slices.Backward(lsm.NewTree(arriving, s.Levels, s.CompareKeys).Files()) {
			a.files, rows = append(a.files, &sampledFile{File: f, span: unknownSpan}), rows+f.Rows
		}
		r.arrivals, files = append(r.arrivals, a), append(files, a.files...)
	}
	arrive(arrival{}, start.Files)
	for _, c := range past {
		gone, added := filesOf(c.entries[id], manifest.Delete), filesOf(c.entries[id], manifest.Add)
		seen = append(seen, added...)
		if c.Kind == snapshot.Compact {
			r.merges[namesOf(fileset.Without(gone, added))] = fileset.Without(added, gone)
		} else if len(c.entries[id]) > 0 {
			arrive(arrival{at: c.Time(), replaces: c.Kind == snapshot.Overwrite}, added)
		}
	}
	share := min(sampledRows/float64(max(rows, 1)), 1)
	err = inParallel(ctx, len(files), func(ctx context.Context, i int) (err error) {
		if column := s.WindowColumn(); column >= 0 {
			if files[i].span, err = spanOf(ctx, t, s, id, files[i].File, column); err != nil {
				return err
			}
		}
		return files[i].sample(ctx, dir, vectors, int32(i), share)
	})
	if err != nil {
		return nil, err
	}
	r.rank(s, files)
	r.sizes, err = fitSizes(ctx, dir, seen)
	return r, err
}

// sample keeps the rows whose keys hash into a share of all, and the first and the last.
func (f *sampledFile) sample(ctx context.Context, dir *datafile.Dir, vectors datafile.Vectors, source int32, share float64) error {
	t := dir.Table
	stream := merge.Concat(ctx, dir, merge.Inputs([]*manifest.File{f.File}, vectors), t.Key, merge.Options{Memory: threadMemory})
	defer stream.Close()
	var key []value.Datum
	var identity []byte
	var live, chosen int
	for {
		step, err := stream.Next()
		if err != nil {
			return err
		} else if step == nil {
			break
		}
		columns, err := keysAndKinds(stream, step, dir)
		if err != nil {
			return err
		}
		keys, kinds := columns[:len(t.Key)], columns[len(t.Key)].Int32
		for i := range step.Len() {
			identity = identity[:0]
			for _, v := range keys {
				identity = v.AppendIdentity(identity, i)
			}
			row := sample{source: source, sequence: f.MaxSequence, retract: value.IsRetract(kinds[i]) && (!t.Folds() || t.Removes())}
			if float64(xxh3.Hash(identity))/math.MaxUint64 <= share {
				row.rows, chosen = 1, chosen+1
			}
			if row.rows > 0 || i == 0 || i == step.Len()-1 {
				key = column.Datums(key, keys, i)
				f.rows, f.keys = append(f.rows, row), append(f.keys, value.EncodeRow(t.KeyTypes, key))
			}
		}
		live += step.Len()
	}
	retractHeft, err := retractHeft(ctx, dir, f.File)
	for i := range f.rows {
		row := &f.rows[i]
		row.rows *= float32(live) / float32(max(chosen, 1))
		if chosen == 0 {
			row.rows = float32(live) / float32(len(f.rows))
		}
		row.heft = row.rows
		if row.retract {
			row.heft *= float32(retractHeft)
		}
	}
	return err
}

func keysAndKinds(stream *merge.Stream, step *merge.Step, dir *datafile.Dir) (columns []*column.Vector, err error) {
	for _, i := range append(slices.Clone(dir.Table.Key), dir.Kind) {
		v, err := stream.Column(step, i)
		if err != nil {
			return nil, err
		}
		own := column.New(v.Type) // The stream reuses its vector.
		own.AppendRange(v, 0, v.Len)
		columns = append(columns, own)
	}
	return columns, nil
}

// rank numbers the sampled keys in order.
func (r *recording) rank(t *spec.Table, files []*sampledFile) {
	ranks := map[string]int32{}
	for _, f := range files {
		for _, key := range f.keys {
			if _, known := ranks[string(key)]; !known {
				ranks[string(key)], r.keys = 0, append(r.keys, key)
			}
		}
	}
	slices.SortFunc(r.keys, t.CompareKeys)
	for i, key := range r.keys {
		ranks[string(key)] = int32(i)
	}
	for _, f := range files {
		for i, key := range f.keys {
			f.rows[i].key = ranks[string(key)]
		}
		f.keys = nil
	}
}
