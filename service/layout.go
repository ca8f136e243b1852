package service

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// A layout is for the eye, so it is cut at these.
const shownBuckets, shownFiles = 24, 400

// layout is a table's most urgent buckets at one snapshot.
type layout struct {
	Snapshot int64          `json:"snapshot"`
	Earliest int64          `json:"earliest"`
	Latest   int64          `json:"latest"`
	Kind     snapshot.Kind  `json:"kind"`
	Time     time.Time      `json:"time"`
	Levels   int            `json:"levels"`
	Total    int            `json:"total_buckets"`
	Buckets  []bucketLayout `json:"buckets"`
}

type bucketLayout struct {
	Partition string `json:"partition"`
	Bucket    int    `json:"bucket"`
	compactor.Shape
	Layout []fileLayout `json:"layout"`
}

type fileLayout struct {
	Name    string `json:"name"`
	Level   int    `json:"level"`
	Rows    int64  `json:"rows"`
	Deleted int64  `json:"deleted_rows"`
	Bytes   int64  `json:"bytes"`
	MinKey  string `json:"min_key"`
	MaxKey  string `json:"max_key"`
	// From and To place its keys between 0 and 1.
	From float64 `json:"from"`
	To   float64 `json:"to"`
}

// readLayout reads the latest snapshot for id 0.
func readLayout(ctx context.Context, t *table.Table, id int64) (*layout, error) {
	log := t.Log()
	state, err := log.Head(ctx)
	if err != nil {
		return nil, err
	}
	l := &layout{Latest: state.ID(), Buckets: []bucketLayout{}}
	earliest, err := log.Earliest(ctx)
	if earliest == nil || state.Snapshot == nil {
		return l, err
	}
	l.Earliest = earliest.ID
	if id != 0 && id != l.Latest {
		s, err := log.Get(ctx, id)
		if err == nil {
			state, err = log.Load(ctx, s, nil)
		}
		if err != nil {
			return nil, log.Explain(ctx, id, err)
		}
	}
	s, err := log.Schema(ctx, state.Snapshot.SchemaID)
	if err != nil {
		return nil, err
	}
	current := spec.Inspect(s)
	shapes, _, err := compactor.Shapes(s, state)
	l.Snapshot = state.ID()
	l.Kind = state.Snapshot.Kind
	l.Time = state.Snapshot.Time()
	l.Levels = current.Levels
	l.Total = len(shapes)
	ids := state.Sorted()
	slices.SortStableFunc(ids, func(a, b manifest.Bucket) int { return shapes[b].Score - shapes[a].Score })
	for _, id := range slices.SortedFunc(slices.Values(ids[:min(len(ids), shownBuckets)]), manifest.Bucket.Compare) {
		partition, _ := current.PartitionPath([]byte(id.Partition))
		l.Buckets = append(l.Buckets, bucketLayout{partition, id.Number, shapes[id], layOut(current, state.Buckets[id])})
	}
	return l, err
}

// layOut lists files newest first. Those of an append table lie side by side, by size.
func layOut(t *spec.Table, b snapshot.Bucket) (files []fileLayout) {
	all, deleted := slices.SortedFunc(slices.Values(b.Files), fileset.BySequence), b.Deleted()
	if t.Keyed() {
		all = lsm.NewTree(b.Files, t.Levels, t.CompareKeys).Files()
	}
	all = all[max(len(all)-shownFiles, 0):]
	place := keyScale(t, all)
	total := float64(max(fileset.Size(all), 1))
	end := 0.0
	for _, f := range all {
		shown := fileLayout{Name: f.Name, Level: f.Level, Rows: f.Rows, Deleted: deleted[f.Name], Bytes: f.Size, From: end, To: end + float64(f.Size)/total}
		end = shown.To
		if t.Keyed() {
			shown.MinKey = spellKey(t, f.MinKey)
			shown.MaxKey = spellKey(t, f.MaxKey)
			shown.From = place(f.MinKey)
			shown.To = place(f.MaxKey)
		}
		files = append(files, shown)
	}
	return files
}

// keyScale places a key by its value if that is one integer, and otherwise by its rank among the files' bounds.
func keyScale(t *spec.Table, files []*manifest.File) func(key []byte) float64 {
	if !t.Keyed() {
		return nil
	}
	var bounds [][]byte
	for _, f := range files {
		bounds = append(bounds, f.MinKey, f.MaxKey)
	}
	slices.SortFunc(bounds, t.CompareKeys)
	bounds = slices.CompactFunc(bounds, func(a, b []byte) bool { return t.CompareKeys(a, b) == 0 })
	measure := func(key []byte) float64 {
		if values, err := value.DecodeRow(t.KeyTypes, key); err == nil && len(values) == 1 && t.KeyTypes[0].Kind.IsInteger() {
			return float64(values[0].Int())
		}
		rank, _ := slices.BinarySearchFunc(bounds, key, t.CompareKeys)
		return float64(rank)
	}
	least, most := measure(bounds[0]), measure(bounds[len(bounds)-1])
	return func(key []byte) float64 { return (measure(key) - least) / cmp.Or(most-least, 1) }
}

func spellKey(t *spec.Table, key []byte) string {
	values, _ := value.DecodeRow(t.KeyTypes, key)
	parts := make([]string, len(values))
	for i, d := range values {
		parts[i] = value.Format(t.KeyTypes[i], d)
	}
	return strings.Join(parts, ", ")
}
