package compactor

import (
	"cmp"
	"math"
	"slices"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
)

// planAppend joins the small files of a table without a primary key. It returns nil if none are worth it.
func (b *bucketPlanner) planAppend() *Plan {
	t := b.spec
	strategy := smallFileStrategy{
		targetSize: t.TargetFileSize,
		isSmall:    smallFileTest(t, t.TargetFileSize, math.MaxInt64),
		openCost:   t.OpenFileCost,
		minFiles:   t.MinAppendFiles,
	}
	toleratedDeletes := t.DeleteRatio // as a share of a file's rows
	old, whyOld := b.oldFiles(b.bucket.Files)
	plan := &Plan{Reason: cmp.Or(b.fullReason, whyOld, "small files")}
	if b.fullReason != "" {
		strategy.minFiles = 2
		strategy.openCost = 0
		toleratedDeletes = 0
	}
	rewriteAll := b.force && b.fullReason != ""
	plan.Reencode = rewriteAll || len(old) > 0
	deletedRows := b.bucket.Deleted()
	strategy.mustRewrite = func(f *manifest.File) bool {
		return rewriteAll || slices.Contains(old, f) || float64(deletedRows[f.Name]) > toleratedDeletes*float64(f.Rows)
	}

	group := strategy.groupInOrder
	if b.bucket.TotalBuckets == spec.DynamicBuckets {
		group = strategy.groupBySize
	}
	for _, files := range group(b.bucket.Files) {
		plan.Tasks = append(plan.Tasks, Task{Action: Rewrite, Files: files})
	}
	if len(plan.Tasks) == 0 {
		return nil
	}
	return plan
}
