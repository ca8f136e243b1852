package simulation_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

const (
	lookupLog = " changelog-producer=lookup"
	keepOne   = " snapshot.num-retained.min=1 snapshot.num-retained.max=1"
	keepLogs  = " changelog.num-retained.min=3 changelog.num-retained.max=3"
	eager     = " num-sorted-run.compaction-trigger=2 num-levels=5"
)

// Most tables here sum their values, so that a commit which counts twice shows.
var scenarios = []scenario{
	{name: "first commit", settings: sum + " bucket=2", setUp: writing(0, writer.Options{}), shows: "upload bucket-1", isOneCommit: true},
	{
		name: "commit that merges segments and manifests", setUp: writing(2, writer.Options{}), shows: "delete bucket-0", isOneCommit: true,
		settings: sum + " changelog-producer=input write-buffer-size=150b tamp.segment-compaction.threshold=2 manifest.merge-min-count=2",
	},
	{
		name: "commit with upkeep", settings: sum + lookupLog + keepOne + " write-only=false " + vectors,
		setUp: writingWithUpkeep, shows: "delete snapshot/snapshot-",
	},
	{name: "two-step commit", settings: sum, setUp: writingInTwoSteps, shows: "read bucket-0", isOneCommit: true},
	{
		name: "overwrite", settings: sum + " partition=p",
		setUp: writing(1, writer.Options{Overwrite: true}), shows: "create", isOneCommit: true,
	},
	{
		name: "dynamic buckets", settings: sum + " bucket=-1 dynamic-bucket.target-row-num=3",
		setUp: writing(1, writer.Options{}), shows: "put index/", isOneCommit: true,
	},

	{name: "universal compaction", settings: sum + eager, setUp: compacting(compactor.Options{}, 3), shows: "upload"},
	{
		name: "full compaction", settings: sum + " bucket=2 changelog-producer=full-compaction",
		setUp: compacting(compactor.Options{Full: true}, 2), shows: "upload bucket-1/changelog",
	},
	{name: "lookup with deletion vectors", settings: sum + " " + vectors, setUp: lookingUp, shows: "put index/"},
	{name: "lookup with a changelog", settings: sum + lookupLog, setUp: lookingUp, shows: "upload bucket-0/changelog"},
	{name: "rebased merge", settings: sum + " " + vectors, setUp: rebasing, shows: "put index/"},
	{
		name: "slices", setUp: compacting(compactor.Options{}, 2), shows: "_slice-",
		settings: sum + " tamp.strategy=incremental tamp.size-tiered.min-threshold=2 tamp.incremental.fragment-size=1kb target-file-row-num=2",
	},
	{name: "append table", settings: "key= bucket=-1 compaction.min.file-num=2", setUp: compacting(compactor.Options{}, 2), shows: "upload"},
	{name: "rescale", settings: sum + " partition=p", setUp: rescaling, shows: "upload p=1/bucket-1"},

	{
		name: "snapshot expiry", settings: vectors + lookupLog + keepOne + " snapshot.expire.limit=2",
		setUp: expiring(0), shows: "delete snapshot/snapshot-3", leavesNoOrphans: true,
	},
	{name: "changelog expiry", settings: sum + keepOne + keepLogs, setUp: expiring(1), shows: "delete changelog/changelog-"},
	{
		name: "partition expiry", setUp: expiringPartitions, shows: "delete p=0/",
		settings: sum + keepOne + " partition=p partition.expiration-strategy=update-time partition.expiration-time=1d",
	},
	{name: "automatic tags", settings: sum + tagPeriods, setUp: taggingByTheClock, shows: "delete tag/"},
	{name: "the tag of an idle table", settings: sum + tagPeriods, setUp: taggingWhileIdle, shows: "create snapshot/"},
	{name: "tag creation", settings: sum, setUp: tagging, shows: "create tag/", leavesNoOrphans: true},
	{name: "tag deletion", settings: vectors, setUp: untagging, shows: "delete bucket-0"},
	{name: "rollback", settings: sum, setUp: rollingBack(table.RollbackOptions{Snapshot: 2}), shows: "put consumer/"},
	{
		name: "rollback to an expired tag", settings: sum + keepOne + keepLogs,
		setUp: rollingBack(table.RollbackOptions{Tag: "old"}), shows: "put snapshot/snapshot-1",
	},
	{name: "orphan cleanup", settings: vectors + lookupLog + keepOne + keepLogs, setUp: sweeping, shows: "delete bucket-0/data-stray"},
}

// nthRows overlap the ones before them, and their values tell the commits apart.
func nthRows(n int) []string {
	return Each(4, func(i int) string { return fmt.Sprint(i%2, ",", n+i, ",", 1<<(4*n)) })
}

func fill(x *Table, commits int) {
	for n := range commits {
		x.Commit(nthRows(n)...)
	}
}

// fillAndTag leaves four snapshots, of which the first is tagged.
func fillAndTag(t *testing.T, x *Table) {
	for n := range 2 {
		x.Commit(nthRows(2 * n)...)
		x.Full()
	}
	_, err := x.CreateTag(t.Context(), "old", 1)
	OK(t, err)
}

// withWriter runs a job's writer. What it commits stands, even if its upkeep fails.
func withWriter(ctx context.Context, x *table.Table, options writer.Options, use func(*writer.Writer) error) error {
	options.CommitUser = "job"
	w, err := writer.New(inThread(ctx, "upkeep"), x, options)
	if err != nil {
		return err
	}
	return errors.Join(use(w), w.Close(ctx))
}

func writing(earlier int, options writer.Options) func(*testing.T, *Table) work {
	return func(_ *testing.T, x *Table) work {
		fill(x, earlier)
		batch := x.Batch(nthRows(2)...)
		return func(ctx context.Context, x *table.Table, _ *[]byte) error {
			return withWriter(ctx, x, options, func(w *writer.Writer) error {
				if err := w.Write(ctx, batch); err != nil {
					return err
				}
				return w.Commit(ctx, 1)
			})
		}
	}
}

// writingWithUpkeep then does what a failure has left of the upkeep, as the writer's next commit would.
func writingWithUpkeep(t *testing.T, x *Table) work {
	write := writing(1, writer.Options{})(t, x)
	return func(ctx context.Context, x *table.Table, checkpoint *[]byte) error {
		if *checkpoint == nil {
			*checkpoint = []byte("begun")
			return write(ctx, x, nil)
		}
		return errors.Join(write(ctx, x, nil), compact(compactor.Options{})(ctx, x, nil), expire(ctx, x, nil))
	}
}

// writingInTwoSteps commits its own rows after those of another writer, which have the same sequence numbers.
func writingInTwoSteps(t *testing.T, x *Table) work {
	other := x.Writer(writer.Options{})
	batch := x.Batch(nthRows(2)...)
	OK(t, other.Write(t.Context(), x.Batch(nthRows(0)...)))
	theirs, err := other.Prepare(t.Context())
	OK(t, err)
	return func(ctx context.Context, x *table.Table, checkpoint *[]byte) error {
		return withWriter(ctx, x, writer.Options{}, func(w *writer.Writer) error {
			if *checkpoint == nil {
				if err := w.Write(ctx, batch); err != nil {
					return err
				}
				ours, err := w.Prepare(ctx)
				if err != nil {
					return err
				}
				*checkpoint, _ = json.Marshal([]*writer.Prepared{theirs, ours})
			}
			var restored []*writer.Prepared
			if err := json.Unmarshal(*checkpoint, &restored); err != nil {
				return err
			}
			return w.CommitPrepared(ctx, 1, restored...)
		})
	}
}

func compact(options compactor.Options) work {
	return func(ctx context.Context, x *table.Table, _ *[]byte) error {
		_, err := compactor.Compact(ctx, x, options)
		return err
	}
}

func compacting(options compactor.Options, commits int) func(*testing.T, *Table) work {
	return func(_ *testing.T, x *Table) work {
		fill(x, commits)
		return compact(options)
	}
}

// fillTop writes a file that is large enough for later ones to stay below it.
func fillTop(x *Table) {
	x.Commit(Each(600, func(k int) string { return fmt.Sprint(k%2, ",", k/2, ",", k*k*k*k*k) })...)
	x.Full()
}

func lookingUp(_ *testing.T, x *Table) work {
	fillTop(x)
	fill(x, 2)
	return compact(compactor.Options{})
}

// rebasing merges the upper levels, after a quick compaction has marked rows in them.
func rebasing(t *testing.T, x *Table) work {
	lookingUp(t, x)
	x.Compact(compactor.Options{})
	plans, err := compactor.Plans(t.Context(), x.Table, compactor.Options{Full: true})
	OK(t, err)
	x.Commit(nthRows(7)...)
	x.Compact(compactor.Options{Busy: allBuckets(x.Head())})
	planned := x.Head().ID()
	return func(ctx context.Context, x *table.Table, _ *[]byte) error {
		if latest, err := x.Log().Latest(ctx); err != nil || latest.ID > planned {
			return err
		}
		return carryOut(ctx, x, plans[0], nil)
	}
}

func rescaling(_ *testing.T, x *Table) work {
	fill(x, 2)
	return func(ctx context.Context, x *table.Table, _ *[]byte) error {
		_, err := writer.Rescale(ctx, x, writer.RescaleOptions{Buckets: 2})
		return err
	}
}

func expire(ctx context.Context, x *table.Table, _ *[]byte) error {
	_, err := x.Expire(ctx, table.ExpireOptions{})
	return err
}

// expiring finds some earlier expiries done.
func expiring(earlier int) func(*testing.T, *Table) work {
	return func(t *testing.T, x *Table) work {
		fillAndTag(t, x)
		for range earlier {
			x.ExpireAll()
			x.Commit(nthRows(1)...)
			x.Full()
		}
		return expire
	}
}

func expiringPartitions(_ *testing.T, x *Table) work {
	fill(x, 1)
	return expire
}

// Each trial moves the clock on by days, and all must fall in one period to make the same tag.
const (
	tagPeriod  = 36500 * 24 * time.Hour
	tagPeriods = " tag.automatic-creation=process-time tag.num-retained-max=1 tag.creation-period-duration=36500d"
)

func taggingByTheClock(t *testing.T, x *Table) work {
	taggingWhileIdle(t, x)
	x.Commit(nthRows(1)...)
	return expire
}

func taggingWhileIdle(_ *testing.T, x *Table) work {
	fill(x, 1)
	x.ExpireAll()
	time.Sleep(tagPeriod)
	return expire
}

func tagging(_ *testing.T, x *Table) work {
	fill(x, 2)
	return func(ctx context.Context, x *table.Table, _ *[]byte) error {
		if _, err := x.CreateTag(ctx, "new", 1); !errors.Is(err, store.ErrExists) {
			return err
		}
		return nil
	}
}

func untagging(t *testing.T, x *Table) work {
	fillAndTag(t, x)
	_, err := x.CreateTag(t.Context(), "unwanted", 3)
	OK(t, err)
	x.ExpireAll()
	return func(ctx context.Context, x *table.Table, _ *[]byte) error {
		if err := x.DeleteTag(ctx, "unwanted"); !errors.Is(err, store.ErrNotFound) {
			return err
		}
		return nil
	}
}

func rollingBack(options table.RollbackOptions) func(*testing.T, *Table) work {
	return func(t *testing.T, x *Table) work {
		fillAndTag(t, x)
		_, err := x.CreateTag(t.Context(), "later", 3)
		OK(t, errors.Join(err, expire(t.Context(), x.Table, nil), x.Log().SaveConsumer(t.Context(), consumerName, 5)))
		return func(ctx context.Context, x *table.Table, _ *[]byte) error {
			_, err := x.Rollback(ctx, options)
			return err
		}
	}
}

func sweeping(t *testing.T, x *Table) work {
	fillAndTag(t, x)
	x.ExpireAll()
	for _, name := range []string{"bucket-0/data-stray.parquet", "index/index-stray", "manifest/manifest-stray"} {
		OK(t, x.Store().Put(t.Context(), name, nil))
	}
	return func(ctx context.Context, x *table.Table, _ *[]byte) error {
		_, err := x.RemoveOrphans(ctx, table.ExpireOptions{})
		return err
	}
}
