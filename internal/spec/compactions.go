package spec

import (
	"math"
	"time"
)

// CompactionIDProperty is the snapshot property that the commits of one compaction have in common.
const CompactionIDProperty = "tamp.compaction-id"

// CommitsPerFullCompaction returns the commits between regular full compactions, or zero if commits do not bring them.
func (t *Table) CommitsPerFullCompaction() int {
	if t.FullEveryCommits > 0 || t.FullCompactionPeriod() > 0 {
		return t.FullEveryCommits
	}
	// Flink takes zero commits, or an interval of zero, for every commit.
	_, hasInterval := t.Schema.Options["changelog-producer.compaction-interval"]
	if t.Producer == FullCompactionProducer || t.Keyed() && (hasInterval || t.hasZeroDeltaCommits()) {
		return 1
	}
	return 0
}

// FullCompactionPeriod returns the time between regular full compactions, or zero if time does not bring them.
func (t *Table) FullCompactionPeriod() time.Duration {
	if t.FullEveryCommits > 0 || t.hasZeroDeltaCommits() || !t.Keyed() {
		return 0
	}
	return t.ChangelogInterval
}

// IsFullIdentifier reports whether readers under scan.mode=compacted-full take a compaction with this commit
// identifier for a full one. It is that of a batch, or a multiple of full-compaction.delta-commits.
func (t *Table) IsFullIdentifier(identifier int64) bool {
	return identifier == math.MaxInt64 || identifier%int64(max(t.FullEveryCommits, 1)) == 0
}

func (t *Table) hasZeroDeltaCommits() bool {
	return t.Schema.Options["full-compaction.delta-commits"] == "0"
}

// EmptiesLevel0Together reports a table with lookup compaction whose buckets must all empty level 0
// in one snapshot. Rows show as they leave that level, so readers would otherwise see
// part of a writer's commit.
func (t *Table) EmptiesLevel0Together() bool {
	return t.Lookup() && t.LookupWait && t.LookupCompact != "gentle"
}

// CompactsFullyTogether reports a table whose buckets must all be compacted fully in one snapshot. Its
// options ask for regular full compactions, whose changelog or snapshot readers take for whole commits.
func (t *Table) CompactsFullyTogether() bool {
	return t.Keyed() && !t.Lookup() && (t.CommitsPerFullCompaction() > 0 || t.FullCompactionPeriod() > 0)
}
