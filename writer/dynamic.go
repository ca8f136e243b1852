package writer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// dynamicBuckets gives each key the bucket that its hash already has, or else one with room.
//
// Each bucket has an index file of its keys' hashes. The writer loads a partition's index when the first row for
// it comes, and writes the files that have grown with each Prepare. If another writer has changed them by the
// time of the commit, that fails, since the two might have put one key in different buckets.
type dynamicBuckets struct {
	writer *Writer
	// active has the indexes that were used since the last Prepare, and cached has those from before that.
	active, cached map[manifest.Partition]*hashIndex
	// awaitsCommit is set while prepared rows may be waiting for their commit.
	awaitsCommit bool
}

// hashIndex is the key hashes of one partition.
type hashIndex struct {
	bucketOf map[int32]int32
	hashes   [][]int32 // by bucket
	// files names each bucket's index file, as it will be once our prepared rows are committed.
	files map[int]string
	// known has every file that we loaded or wrote.
	known map[string]bool
	// changed has the buckets that have got new hashes since the last Prepare.
	changed map[int]bool

	perBucket, maxBuckets int
	firstWithRoom         int
}

// assignedBy names, by bucket, the index files that prepared rows of a partition were assigned by.
type assignedBy struct {
	Partition manifest.Partition
	Files     map[int]string
}

func newDynamicBuckets(w *Writer) *dynamicBuckets {
	return &dynamicBuckets{writer: w, active: map[manifest.Partition]*hashIndex{}, cached: map[manifest.Partition]*hashIndex{}}
}

func hashFiles(state *snapshot.State, partition manifest.Partition) map[int]*manifest.IndexFile {
	files := map[int]*manifest.IndexFile{}
	for id, b := range state.Buckets {
		for _, f := range b.Index {
			if id.Partition == partition && f.Type == manifest.HashIndex {
				files[id.Number] = f
			}
		}
	}
	return files
}

func fileNames(files map[int]*manifest.IndexFile) map[int]string {
	byBucket := map[int]string{}
	for bucket, f := range files {
		byBucket[bucket] = f.Name
	}
	return byBucket
}

// open returns a partition's index, reading it again if another writer has changed it.
func (d *dynamicBuckets) open(ctx context.Context, partition manifest.Partition) (*hashIndex, error) {
	if index := d.active[partition]; index != nil {
		return index, nil
	}
	index, err := d.current(ctx, partition)
	for errors.Is(err, snapshot.ErrExpired) { // Its files were replaced, and then removed, as we read them.
		index, err = d.current(ctx, partition)
	}
	if err == nil {
		d.active[partition] = index
	}
	return index, err
}

func (d *dynamicBuckets) current(ctx context.Context, partition manifest.Partition) (*hashIndex, error) {
	if d.writer.options.Overwrite {
		return d.load(ctx, partition, nil)
	}
	log := d.writer.table.Log()
	state, err := log.Head(ctx)
	if err != nil {
		return nil, err
	}
	live := hashFiles(state, partition)
	if index := d.cached[partition]; index != nil && index.leadsFrom(fileNames(live), d.awaitsCommit) {
		return index, nil
	}
	index, err := d.load(ctx, partition, live)
	return index, log.Explain(ctx, state.ID(), err)
}

// leadsFrom reports whether the index is the live one, or follows from it by rows of ours that await their commit.
func (h *hashIndex) leadsFrom(live map[int]string, awaitsCommit bool) bool {
	if maps.Equal(live, h.files) {
		return true
	}
	for _, name := range live {
		if !h.known[name] {
			return false
		}
	}
	return awaitsCommit
}

func (d *dynamicBuckets) load(ctx context.Context, partition manifest.Partition, live map[int]*manifest.IndexFile) (*hashIndex, error) {
	t := d.writer.spec
	index := &hashIndex{
		bucketOf: map[int32]int32{}, files: fileNames(live), known: map[string]bool{}, changed: map[int]bool{},
		perBucket: t.DynamicBucketRows, maxBuckets: t.DynamicBucketLimit,
	}
	for _, bucket := range slices.Sorted(maps.Keys(live)) {
		f := live[bucket]
		dir, err := d.writer.dir(manifest.Bucket{Partition: partition, Number: bucket})
		if err != nil {
			return nil, err
		}
		hashes, err := dir.ReadHashes(ctx, f)
		if err != nil {
			return nil, err
		}
		for _, hash := range hashes {
			index.put(hash, bucket)
		}
		index.known[f.Name] = true
	}
	return index, nil
}

func (h *hashIndex) put(hash int32, bucket int) {
	for len(h.hashes) <= bucket {
		h.hashes = append(h.hashes, nil)
	}
	h.bucketOf[hash] = int32(bucket)
	h.hashes[bucket] = append(h.hashes[bucket], hash)
}

// assign returns the bucket of a hash. Once all the buckets that there may be are full, a new hash gets one at random.
func (h *hashIndex) assign(hash int32) int {
	if bucket, known := h.bucketOf[hash]; known {
		return int(bucket)
	}
	for h.firstWithRoom < len(h.hashes) && len(h.hashes[h.firstWithRoom]) >= h.perBucket {
		h.firstWithRoom++
	}
	bucket := h.firstWithRoom
	if bucket >= h.maxBuckets {
		bucket = rand.IntN(h.maxBuckets)
	}
	h.put(hash, bucket)
	h.changed[bucket] = true
	return bucket
}

// save writes the indexes that have grown, and adds them to the writer's flushed changes.
func (d *dynamicBuckets) save(ctx context.Context) (sources []assignedBy, err error) {
	if err := d.forgetIdle(ctx); err != nil {
		return nil, err
	}
	for _, partition := range slices.Sorted(maps.Keys(d.active)) {
		index := d.active[partition]
		sources = append(sources, assignedBy{partition, maps.Clone(index.files)})
		for _, bucket := range slices.Sorted(maps.Keys(index.changed)) {
			id := manifest.Bucket{Partition: partition, Number: bucket}
			change := d.writer.flushed[id]
			if change == nil { // Its rows were dropped as a replay, and this index goes with them.
				continue
			}
			dir, err := d.writer.dir(id)
			if err != nil {
				return nil, err
			}
			if change.Index, err = dir.WriteHashes(ctx, index.hashes[bucket]); err != nil {
				return nil, err
			}
			index.files[bucket] = change.Index.Name
			index.known[change.Index.Name] = true
		}
		clear(index.changed)
		d.cached[partition] = index
	}
	clear(d.active)
	d.awaitsCommit = true
	return sources, nil
}

// forgetIdle frees the indexes that were not used since the last Prepare, once the table has them.
func (d *dynamicBuckets) forgetIdle(ctx context.Context) error {
	for _, partition := range slices.Sorted(maps.Keys(d.cached)) {
		if d.active[partition] != nil {
			continue
		}
		if d.awaitsCommit {
			state, err := d.writer.table.Log().Head(ctx)
			if err != nil {
				return err
			}
			if !maps.Equal(fileNames(hashFiles(state, partition)), d.cached[partition].files) {
				continue
			}
		}
		delete(d.cached, partition)
	}
	return nil
}

// settle takes the outcome of Commit. If its rows were dropped, the hashes that they added are dropped too.
func (d *dynamicBuckets) settle(committed bool) {
	if d == nil {
		return
	}
	d.awaitsCommit = false
	if !committed {
		clear(d.cached)
	}
}

// checkHashes fails if another writer has assigned buckets in the meantime, since the two might place one key differently.
func checkHashes(state *snapshot.State, prepared []*Prepared) error {
	current := map[manifest.Partition]map[int]string{}
	for _, p := range prepared {
		for _, basis := range p.data.Hashes {
			if current[basis.Partition] == nil {
				current[basis.Partition] = map[int]string{}
				if !p.data.Overwrite {
					current[basis.Partition] = fileNames(hashFiles(state, basis.Partition))
				}
			}
			if !maps.Equal(current[basis.Partition], basis.Files) {
				return fmt.Errorf("%w: another writer has changed a partition's dynamic buckets; write the rows again, "+
					"and give each partition one writer or the table a fixed number of buckets", snapshot.ErrConflict)
			}
		}
		for _, change := range p.data.Changes {
			if files := current[change.Bucket.Partition]; change.Index != nil && files != nil {
				files[change.Bucket.Number] = change.Index.Name
			}
		}
	}
	return nil
}
