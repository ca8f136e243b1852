package simulation_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

const (
	columns = "p INT, k INT, v BIGINT"
	sum     = "merge-engine=aggregation fields.v.aggregate-function=sum"
	// Reads include the rows that wait in level 0, so that they can be compared at every snapshot.
	vectors = "deletion-vectors.enabled=true deletion-vectors.merge-on-read=true"
)

// kinds are the tables that histories take turns on.
var kinds = []string{
	"",
	sum,
	vectors,
	"changelog-producer=lookup",
	"changelog-producer=input",
	sum + " changelog-producer=lookup " + vectors,
	sum + " bucket=-1 dynamic-bucket.target-row-num=4",
	"key= bucket=-1 compaction.min.file-num=2",
	sum + " changelog-producer=full-compaction",
	"sequence.snapshot-ordering=true",
	sum + " partition=p partition.expiration-strategy=update-time partition.expiration-time=2s partition.expiration-check-interval=1ms",
	vectors + " changelog-producer=lookup",
	"simulation.java-writer=true", // an option that tamp keeps and ignores
}

func kindOf(seed uint64) string { return kinds[seed%uint64(len(kinds))] }

// settings are a table's, as tabletest.Define takes them. Of two for one key, the later holds.
type settings []string

func (s settings) get(key string) (value string) {
	for _, setting := range s {
		if name, rest, _ := strings.Cut(setting, "="); name == key {
			value = rest
		}
	}
	return value
}

// logsCompactions reports that the changelog is what compactions found, rather than what writers wrote.
func (s settings) logsCompactions() bool {
	return slices.Contains([]string{"lookup", "full-compaction"}, s.get("changelog-producer"))
}

// strategies are set so that a few rows fill their files and levels.
var strategies = []string{
	"universal", "universal", "universal", "auto",
	"size-tiered tamp.size-tiered.min-threshold=2",
	"incremental tamp.size-tiered.min-threshold=2 tamp.incremental.fragment-size=1kb target-file-row-num=3",
	"leveled tamp.leveled.file-size=1kb tamp.leveled.fanout=2 tamp.leveled.level-0-files=2",
	"time-window tamp.time-window.size=1h tamp.time-window.max-active-runs=2",
	"size-ratio tamp.size-ratio.min-files=2 tamp.size-ratio.min-eden-size=2kb",
	"cumulative tamp.cumulative.min-deltas=2 tamp.cumulative.promotion-min-size=1kb tamp.cumulative.base-min-runs=2",
}

func drawSettings(random *rand.Rand, kind string) settings {
	retained := strconv.Itoa(oneOf(random, 1, 1, 2, 3))
	strategy := "tamp.strategy=" + oneOf(random, strategies...)
	if strings.HasPrefix(kind, "key= ") {
		strategy = ""
	}
	return strings.Fields(strings.Join([]string{
		"key=p,k file.compression=none",
		"commit.min-retry-wait=0", // The wait is random, and no seed reaches it.
		"num-levels=5 num-sorted-run.compaction-trigger=" + oneOf(random, "2", "2", "3", "4"), strategy,
		"snapshot.num-retained.min=" + retained,
		oneOf(random, "snapshot.num-retained.max="+retained, "snapshot.time-retained=1s",
			"snapshot.num-retained.max=4 snapshot.time-retained=10m"),
		"write-only=" + strconv.FormatBool(strings.Contains(kind, "snapshot-ordering") || random.IntN(5) > 0),
		oneOf(random, "", "", "", "bucket=2", "partition=p"),
		oneOf(random, "", "", "target-file-row-num=3"),
		oneOf(random, "", "", "", "", "write-buffer-size=150b tamp.segment-compaction.threshold=2"),
		oneOf(random, "manifest.merge-min-count=3", "manifest.full-compaction-threshold-size=7kb"),
		oneOf(random, "", "snapshot.expire.limit=2"),
		oneOf(random, "", "", "", "changelog.num-retained.min=5 changelog.num-retained.max=5 "+oneOf(random, "", "consumer.changelog-only=true")),
		kind,
	}, " "))
}
