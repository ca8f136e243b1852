package compactor

import (
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

// Shape sums up a bucket. For a table, counts add up, and Runs, Overlap and Score are the highest.
type Shape struct {
	Runs int `json:"runs"`
	// Overlap is the most files whose ranges hold one key: what reading that key may have to merge.
	Overlap int `json:"overlap"`
	// Score is how urgent a compaction is: the overlap, and 10 more while rows wait. Without a key, it is the number of small files.
	Score int   `json:"score"`
	Files int   `json:"files"`
	Rows  int64 `json:"rows"`
	Bytes int64 `json:"bytes"`
	// BaseBytes is the undeleted part of the largest run, and so about the least that a full compaction leaves.
	BaseBytes   int64 `json:"base_bytes"`
	DeletedRows int64 `json:"deleted_rows"`
	// WaitingRows are in level 0 of a table with lookup compaction. They are not yet in its
	// changelog. With deletion vectors or first-row, reads do not show them either.
	WaitingRows int64 `json:"waiting_rows"`
}

// SpaceAmplification estimates, from above, how many times larger the files are than they need be.
func (s Shape) SpaceAmplification() float64 {
	return float64(max(s.Bytes, 1)) / float64(max(s.BaseBytes, 1))
}

// Shapes returns the shape of each bucket that has files, and of the table. It takes any table, even one that cannot be compacted.
func Shapes(s *schema.Schema, state *snapshot.State) (buckets map[manifest.Bucket]Shape, total Shape, err error) {
	t := spec.Inspect(s)
	buckets = make(map[manifest.Bucket]Shape, len(state.Buckets))
	for id, b := range state.Buckets {
		if len(b.Files) > 0 {
			buckets[id] = shapeOf(t, b)
		}
	}
	return buckets, totalOf(buckets), nil
}

func totalOf(buckets map[manifest.Bucket]Shape) (total Shape) {
	for _, s := range buckets {
		total.Runs = max(total.Runs, s.Runs)
		total.Overlap = max(total.Overlap, s.Overlap)
		total.Score = max(total.Score, s.Score)
		total.Files += s.Files
		total.Rows += s.Rows
		total.Bytes += s.Bytes
		total.BaseBytes += s.BaseBytes
		total.DeletedRows += s.DeletedRows
		total.WaitingRows += s.WaitingRows
	}
	return total
}

func shapeOf(t *spec.Table, b snapshot.Bucket) Shape {
	const waitingScore = 10
	s := Shape{Runs: 1, Overlap: 1, Files: len(b.Files)}
	runs := []lsm.Run{{Files: b.Files}}
	if t.Keyed() {
		tree := lsm.NewTree(b.Files, t.Levels, t.CompareKeys)
		runs = tree.Runs
		s.Runs = len(tree.Runs)
		s.Overlap = tree.Order.Depth(b.Files)
		s.Score = s.Overlap
	} else {
		s.Score = len(fileset.Filter(b.Files, func(f *manifest.File) bool { return isUncompacted(t, f) }))
	}
	deleted := b.Deleted()
	for _, run := range runs {
		var liveBytes float64
		for _, f := range run.Files {
			s.Rows += f.Rows
			s.Bytes += f.Size
			s.DeletedRows += deleted[f.Name]
			liveBytes += float64(f.Size) * (1 - float64(deleted[f.Name])/float64(max(f.Rows, 1)))
			if f.Level == 0 && t.Lookup() {
				s.WaitingRows += f.Rows
			}
		}
		s.BaseBytes = max(s.BaseBytes, int64(liveBytes))
	}
	if s.WaitingRows > 0 {
		s.Score += waitingScore
	}
	return s
}
