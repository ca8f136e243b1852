package compactor

import (
	"math"
	"slices"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// planAppend joins the small files of a table without a primary key.
func (p *planner) planAppend(plan *Plan, b snapshot.Bucket) {
	t, deleted := p.spec, b.Deleted()
	strategy := smallFileStrategy{
		targetSize: t.TargetFileSize, isSmall: smallFiles(t, 0, math.MaxInt64),
		openCost: t.OpenFileCost, minFiles: t.MinAppendFiles,
	}
	staleRatio := t.DeleteRatio
	plan.Reason = "small files"
	if p.full != "" {
		plan.Reason = p.full
		strategy.minFiles = 2
		strategy.openCost = 0
		staleRatio = 0
	}
	old, whyOld := p.oldFiles(b.Files)
	if p.full == "" && len(old) > 0 {
		plan.Reason = whyOld
	}
	plan.Reencode = p.force && p.full != "" || len(old) > 0
	strategy.mustRewrite = func(f *manifest.File) bool {
		return p.force && p.full != "" || slices.Contains(old, f) || float64(deleted[f.Name]) > staleRatio*float64(f.Rows)
	}
	group := strategy.groupInOrder
	if b.TotalBuckets == spec.DynamicBuckets {
		group = strategy.groupBySize
	}
	for _, files := range group(b.Files) {
		plan.Tasks = append(plan.Tasks, Task{Action: Rewrite, Files: files})
	}
}
