package snapshot

import (
	"context"

	"github.com/tamp-lake/tamp/internal/spec"
)

// startOfLatest returns the id of the oldest of the latest count snapshots, or first if the history has no more than that.
//
// A compaction that took several snapshots in a row counts as one, since Flink's would have been one.
// Say that a writer stopped after snapshot 40, and that one compaction then made 41 to 56. The
// latest two start at 40, so the writer can still be restored from its savepoint. The latest one is 56.
func (l *Log) startOfLatest(ctx context.Context, count int, latest, first int64) (int64, error) {
	if count <= 1 {
		return latest, nil
	}
	var laterCompaction string
	for s, err := range l.backwards(ctx, latest, first) {
		if err != nil {
			return 0, err
		}
		compaction := s.Properties[spec.CompactionIDProperty]
		if compaction == "" || compaction != laterCompaction {
			count--
		}
		if count == 0 {
			return s.ID, nil
		}
		laterCompaction = compaction
	}
	return first, nil
}
