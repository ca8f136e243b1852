package compactor

import (
	"math"

	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
)

// takesPartOf reports whether the plan is a slice that ends within a file.
func (p *Plan) takesPartOf(t *spec.Table, f *manifest.File) bool {
	return p.Until != nil && t.CompareKeys(f.MaxKey, p.Until) >= 0
}

// mergeRules returns how a step merges. The executor adds Rules.Above, which needs the deletion vectors.
func (p *Plan) mergeRules(t *spec.Table, step Task) merge.Rules {
	rules := merge.Rules{
		DropRetracts: p.DropRetracts,
		ExpireBefore: p.ExpireBefore,
		Top:          p.Top,
		LeavesLevel0: t.Lookup() && fileset.HasLevel0(step.Files),
	}
	entersTop := t.Keyed() && p.Level == p.Top && step.Files[0].Level < p.Top
	if entersTop && (t.KeepsRetracts() || !p.DropRetracts) {
		// The top level holds no retracts. Those that are still needed go to files of their own, one level below.
		rules.DropRetracts = true
		rules.KeepRetractsAt = p.Top - 1
		rules.KeepFrom = p.keepRetractsFrom(step)
	}
	switch {
	case t.Producer == spec.LookupProducer && rules.LeavesLevel0:
		rules.Diff = merge.DiffLevel0
	case t.Producer == spec.FullCompactionProducer && p.Level == p.Top:
		rules.Diff = merge.DiffTop
	}
	return rules
}

// keepRetractsFrom returns the sequence number from which a step into the top level must keep retracts.
func (p *Plan) keepRetractsFrom(step Task) int64 {
	switch {
	case !p.DropRetracts: // Files that are left out may hold rows that any of them deletes.
		return math.MinInt64
	case p.RetractsBefore.IsZero(): // None is kept for being young.
		return math.MaxInt64
	}
	return nametag.YoungFrom(step.Files, p.RetractsBefore)
}

// nameTag returns the file-name tag of a step's output.
func (p *Plan) nameTag(step Task) nametag.Tag {
	tag := nametag.Tag{Written: nametag.LastWritten(step.Files)}
	if p.Until != nil {
		tag.Written = p.Written
		tag.Slice = true
	}
	if !p.RetractsBefore.IsZero() {
		tag.Milestone = nametag.NextMilestone(step.Files, p.RetractsBefore, p.DropRetracts)
		tag.YoungFrom = nametag.YoungFrom(step.Files, tag.Milestone)
	}
	return tag
}
