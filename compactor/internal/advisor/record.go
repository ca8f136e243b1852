package advisor

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// parallelReads is how many snapshots or files are read at once.
const parallelReads = 8

// ErrNoHistory reports a table with no commits to replay.
var ErrNoHistory = errors.New("the table's retained snapshots add no rows")

// Source is a table to record.
type Source struct {
	Store store.Store
	Log   *snapshot.Log
	Spec  *spec.Table
	// SpanOf, if set, returns the times of a file's rows. They are for [Bucket.SpanOf].
	SpanOf func(context.Context, manifest.Bucket, *manifest.File) (lsm.TimeSpan, error)
}

// Recording is what writers gave to some buckets of a table. Any number of replays may share it at once.
type Recording struct {
	// Commits counts the writers' commits, to whichever bucket.
	Commits int
	buckets []*bucketRecording
}

// Buckets returns how many buckets were recorded.
func (r *Recording) Buckets() int { return len(r.buckets) }

// bucketRecording is what one bucket was given.
type bucketRecording struct {
	id manifest.Bucket
	// start is the files that the bucket began with, and arrivals are the commits since. Both are oldest first.
	start    []*sampledFile
	arrivals []arrival
	// keys are the sampled keys in order, as manifests hold them.
	keys  [][]byte
	sizes sizeModel
	// realOutputs has the files that real compactions wrote, by the joined names of the files that they replaced.
	realOutputs map[string][]*manifest.File
}

// arrival is the part of one writer's commit that went to a bucket.
type arrival struct {
	at          time.Time
	isOverwrite bool
	files       []*sampledFile // oldest first
}

// pastCommit is a snapshot and its delta.
type pastCommit struct {
	*snapshot.Snapshot
	entries map[manifest.Bucket][]manifest.Entry
}

// Record samples the most written buckets over the latest snapshots, at most so many of each.
// If expiry overtakes it, it settles for a shorter history.
func Record(ctx context.Context, source Source, snapshots, buckets int) (*Recording, error) {
	latest, err := source.Log.Latest(ctx)
	if latest == nil {
		return nil, cmp.Or(err, ErrNoHistory)
	}
	start := max(latest.ID-int64(snapshots), 0)
	for {
		earliest, err := source.Log.Earliest(ctx)
		if earliest == nil {
			return nil, cmp.Or(err, ErrNoHistory)
		}
		if earliest.ID > 1 {
			start = max(start, earliest.ID)
		}
		recording, err := source.recordAfter(ctx, start, latest.ID, buckets)
		err = source.Log.Explain(ctx, max(start, 1), err)
		wasOvertaken := errors.Is(err, snapshot.ErrExpired) || errors.Is(err, store.ErrNotFound)
		if !wasOvertaken || start >= latest.ID {
			return recording, err
		}
		start += (latest.ID-start)/4 + 1
	}
}

// recordAfter records the snapshots after start, up to last.
func (s Source) recordAfter(ctx context.Context, start, last int64, buckets int) (*Recording, error) {
	state, err := s.stateAt(ctx, start)
	if err != nil {
		return nil, err
	}
	past, err := s.readCommits(ctx, start+1, last)
	if err != nil {
		return nil, err
	}
	recording := new(Recording)
	written := map[manifest.Bucket]int64{}
	for _, c := range past {
		if c.Kind != snapshot.Append && c.Kind != snapshot.Overwrite {
			continue
		}
		recording.Commits++
		for id, entries := range c.entries {
			if size := fileset.Size(filesOf(entries, manifest.Add)); size > 0 {
				written[id] += size
			}
		}
	}
	if len(written) == 0 {
		return nil, ErrNoHistory
	}
	mostWritten := slices.SortedFunc(maps.Keys(written), func(a, b manifest.Bucket) int {
		return cmp.Or(cmp.Compare(written[b], written[a]), a.Compare(b))
	})
	for _, id := range mostWritten[:min(len(mostWritten), buckets)] {
		bucket, err := s.recordBucket(ctx, id, state.Buckets[id], past)
		if err != nil {
			return nil, err
		}
		recording.buckets = append(recording.buckets, bucket)
	}
	return recording, nil
}

// stateAt returns an empty table for id 0.
func (s Source) stateAt(ctx context.Context, id int64) (*snapshot.State, error) {
	if id == 0 {
		return new(snapshot.State), nil
	}
	at, err := s.Log.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	return s.Log.Load(ctx, at, nil)
}

func (s Source) readCommits(ctx context.Context, first, last int64) ([]pastCommit, error) {
	past := make([]pastCommit, max(last-first+1, 0))
	err := inParallel(ctx, len(past), func(ctx context.Context, i int) error {
		found, err := s.Log.Get(ctx, first+int64(i))
		if err != nil {
			return err
		}
		entries, err := s.Log.Delta(ctx, found)
		past[i] = pastCommit{Snapshot: found, entries: snapshot.ByBucket(entries)}
		return err
	})
	return past, err
}

func (s Source) recordBucket(ctx context.Context, id manifest.Bucket, start snapshot.Bucket, past []pastCommit) (*bucketRecording, error) {
	r := &bucketRecording{id: id, start: s.oldestFirst(start.Files), realOutputs: map[string][]*manifest.File{}}
	toSample := slices.Clone(r.start)
	everSeen := slices.Clone(start.Files)
	for _, c := range past {
		deleted := filesOf(c.entries[id], manifest.Delete)
		added := filesOf(c.entries[id], manifest.Add)
		everSeen = append(everSeen, added...)
		if c.Kind == snapshot.Compact {
			r.realOutputs[joinNames(fileset.Without(deleted, added))] = fileset.Without(added, deleted)
		} else if len(c.entries[id]) > 0 {
			a := arrival{at: c.Time(), isOverwrite: c.Kind == snapshot.Overwrite, files: s.oldestFirst(added)}
			r.arrivals = append(r.arrivals, a)
			toSample = append(toSample, a.files...)
		}
	}

	dir, err := datafile.NewDir(s.Store, s.Log, s.Spec, id)
	if err != nil {
		return nil, err
	}
	vectors, err := dir.ReadVectors(ctx, start.Index)
	if err != nil {
		return nil, err
	}
	sampler := sampler{dir: dir, vectors: vectors, share: shareToSample(toSample)}
	err = inParallel(ctx, len(toSample), func(ctx context.Context, i int) (err error) {
		f := toSample[i]
		if s.SpanOf != nil {
			f.span, err = s.SpanOf(ctx, id, f.File)
			if err != nil {
				return err
			}
		}
		return sampler.sample(ctx, f, int32(i))
	})
	if err != nil {
		return nil, err
	}
	r.keys = rankKeys(s.Spec, toSample)
	r.sizes, err = fitSizes(ctx, dir, everSeen)
	return r, err
}

// oldestFirst returns files that are yet to be sampled.
func (s Source) oldestFirst(files []*manifest.File) (ordered []*sampledFile) {
	for _, f := range slices.Backward(lsm.NewTree(files, s.Spec.Levels, s.Spec.CompareKeys).Files()) {
		ordered = append(ordered, &sampledFile{File: f})
	}
	return ordered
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

// joinNames returns the same text for the same files in any order.
func joinNames(files []*manifest.File) string {
	names := make([]string, len(files))
	for i, f := range files {
		names[i] = f.Name
	}
	slices.Sort(names)
	return strings.Join(names, "/")
}
