package advisor

import (
	"context"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/internal/format/parquet"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// Planner returns what is due in one bucket at a time, or nil. The replay carries out every plan that it returns.
type Planner func(ctx context.Context, now time.Time) (*Plan, error)

// Plan is what a replay needs to know of a compaction.
type Plan struct {
	// Inputs is every file that leaves its level: moved, rewritten or dropped.
	Inputs []*manifest.File
	// Moved is those that move, at their new levels. Scanned is those that are read as they move.
	Moved, Scanned []*manifest.File
	Rewrites       []Rewrite
	// Lookups is how many other files are opened, to look up older rows.
	Lookups int
}

// Rewrite is a merge of files into new ones. Its fields are those of [merge.Rewrite].
type Rewrite struct {
	Files  []*manifest.File // newest first
	Rules  merge.Rules
	Until  []byte
	Level  int
	Layout lsm.Layout
	Tag    nametag.Tag
}

// Estimate is the outcome of a replay. compactor.Outcome defines the figures.
type Estimate struct {
	WriteAmplification, ReadAmplification, SpaceAmplification, Requests float64
}

// totals add up what the replays of all buckets cost.
type totals struct {
	commits                      int
	writtenBytes, rewrittenBytes int64
	requests                     int64
	// These are summed after each commit, so they give means over time.
	overlap, storedBytes, neededBytes int64
}

// Requests to the store, as the benchmark counts them.
const (
	requestsPerLook   = 9
	requestsPerCommit = 14
	uploadPart        = 8 << 20
	readPart          = 4 << 20
)

// Replay compacts each bucket after each of its commits, until nothing is due. t is the table under the strategy
// to try, and plannerFor returns the planner of one bucket.
func (r *Recording) Replay(ctx context.Context, t *spec.Table, plannerFor func(*Bucket) Planner) (Estimate, error) {
	var sum totals
	for _, recorded := range r.buckets {
		b := &Bucket{
			recorded: recorded,
			spec:     t,
			totals:   &sum,
			files:    map[string]*sampledFile{},
			newest:   make([]sample, len(recorded.keys)),
		}
		if err := b.replay(ctx, plannerFor(b)); err != nil {
			return Estimate{}, err
		}
	}
	return Estimate{
		WriteAmplification: 1 + float64(sum.rewrittenBytes)/float64(sum.writtenBytes),
		ReadAmplification:  float64(sum.overlap) / float64(sum.commits),
		SpaceAmplification: max(float64(sum.storedBytes)/float64(sum.neededBytes), 1),
		Requests:           requestsPerLook + float64(sum.requests)/float64(sum.commits),
	}, nil
}

// Bucket is the model of a bucket during a replay. Its methods give a planner what it would read from a table.
type Bucket struct {
	recorded *bucketRecording
	spec     *spec.Table
	totals   *totals

	live []*manifest.File
	// files has the samples of the live files, by name. filesMade numbers those that merges make.
	files     map[string]*sampledFile
	filesMade int
	// newest has the latest version of each key, and liveWeight is the total of those that are no retracts.
	newest     []sample
	liveWeight float64
	past       []Commit
}

// Commit is one commit of a replay.
type Commit struct {
	// ByWriter is false for a compaction.
	ByWriter bool
	Entries  []manifest.Entry
}

// ID says which of the table's buckets this is.
func (b *Bucket) ID() manifest.Bucket { return b.recorded.id }

// Files returns the live files.
func (b *Bucket) Files() []*manifest.File { return b.live }

// Commits returns the commits so far, oldest first.
func (b *Bucket) Commits() []Commit { return b.past }

// SpanOf returns the times of a live file's rows, if the Source had a SpanOf.
func (b *Bucket) SpanOf(f *manifest.File) lsm.TimeSpan { return b.files[f.Name].span }

func (b *Bucket) replay(ctx context.Context, planner Planner) error {
	b.receive(arrival{files: b.recorded.start})
	for _, a := range b.recorded.arrivals {
		b.totals.writtenBytes += b.receive(a)
		if err := b.compact(ctx, planner, a.at); err != nil {
			return err
		}
		b.totals.commits++
		b.totals.overlap += int64(lsm.KeyOrder(b.spec.CompareKeys).Depth(b.live))
		b.totals.storedBytes += fileset.Size(b.live)
		b.totals.neededBytes += b.recorded.sizes.size(max(b.liveWeight, 0))
	}
	return nil
}

// receive takes in a writer's commit, and returns its bytes.
func (b *Bucket) receive(a arrival) int64 {
	var deleted, added []*manifest.File
	if a.isOverwrite {
		deleted = b.live
		b.liveWeight = 0
		clear(b.newest)
	}
	for _, f := range a.files {
		b.files[f.Name] = f
		added = append(added, f.File)
		for _, row := range f.samples {
			b.liveWeight += row.liveWeight() - b.newest[row.key].liveWeight()
			b.newest[row.key] = row
		}
	}
	b.past = append(b.past, Commit{ByWriter: true, Entries: b.replace(deleted, added)})
	return fileset.Size(added)
}

// compact carries out plans until nothing is due.
func (b *Bucket) compact(ctx context.Context, planner Planner, now time.Time) error {
	for len(b.live) > 0 && ctx.Err() == nil {
		plan, err := planner(ctx, now)
		if plan == nil || err != nil {
			return err
		}
		b.execute(plan, now)
	}
	return context.Cause(ctx)
}

func (b *Bucket) execute(p *Plan, now time.Time) {
	b.totals.requests += requestsPerCommit + int64(p.Lookups) + b.readRequests(p.Scanned)
	var written []*manifest.File
	for _, r := range p.Rewrites {
		b.totals.requests += b.readRequests(r.Files)
		written = append(written, b.rewrite(r, now)...)
	}
	written = b.preferReal(fileset.Without(p.Inputs, p.Moved), written)
	b.totals.rewrittenBytes += fileset.Size(written)
	b.past = append(b.past, Commit{Entries: b.replace(p.Inputs, slices.Concat(p.Moved, written))})
}

// replace changes the live files, and returns the delta that a snapshot would have for that.
func (b *Bucket) replace(deleted, added []*manifest.File) (delta []manifest.Entry) {
	b.live = append(fileset.Without(b.live, deleted), added...)
	for _, f := range fileset.Without(deleted, added) {
		delete(b.files, f.Name)
	}
	for _, f := range deleted {
		delta = append(delta, manifest.Entry{Kind: manifest.Delete, Bucket: b.ID(), File: f})
	}
	for _, f := range added {
		delta = append(delta, manifest.Entry{Kind: manifest.Add, Bucket: b.ID(), File: f})
	}
	return delta
}

// readRequests counts one for a small file. A larger takes one for its footer, and at least one for each stored column.
func (b *Bucket) readRequests(files []*manifest.File) (requests int64) {
	storedColumns := int64(len(b.spec.Schema.Fields) + 2) // with the sequence number and the kind
	for _, f := range files {
		requests++
		if f.Size > parquet.WholeFileSize {
			requests += max(storedColumns, f.Size/readPart)
		}
	}
	return requests
}
