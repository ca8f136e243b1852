package spec

import (
	"math"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// Values of the options that choose among behaviours.
const (
	Deduplicate   = "deduplicate"
	FirstRow      = "first-row"
	PartialUpdate = "partial-update"
	Aggregation   = "aggregation"

	NoProducer             = "none"
	InputProducer          = "input"
	LookupProducer         = "lookup"
	FullCompactionProducer = "full-compaction"

	// DynamicBuckets is the bucket count of a keyed table that assigns buckets
	// through an index, and of an append table that has none.
	DynamicBuckets = -1
	// postponedBuckets is that of a keyed table whose rows get their buckets from a compaction.
	postponedBuckets = -2
)

// Options are a table's options, parsed. Options.table defines each option and says what it means.
type Options struct {
	FileOptions
	RetentionOptions

	Buckets                                  int
	BucketKeyNames                           []string
	BucketFunction                           string
	DynamicBucketRows, DynamicBucketLimit    int
	DefaultPartition                         string
	LegacyPartitionNames                     bool
	WriteOnly, CompactOnCommit, EmptyCommits bool
	WriteBufferSize                          int64
	DynamicOverwrite, OverwriteUpgrade       bool
	Engine                                   string
	IgnoreDelete, IgnoreUpdateBefore         bool
	DiscardRetracts                          bool
	RowKindField                             string
	SequenceFields                           []string
	SequenceOrder                            string
	SnapshotOrdering                         bool
	PartialUpdateRemoves, AggregationRemoves bool
	RemovingSequenceFields                   []string
	DefaultAggregate                         string
	KeepRetracts                             bool
	RecordLifetime                           time.Duration
	RecordTimeField                          string
	CompactionTrigger, StopTrigger, Levels   int
	MaxSizeAmplification, SizeRatio          int
	OffPeakStart, OffPeakEnd, OffPeakRatio   int
	SmallFileRatio, DeleteRatio              float64
	ForceUpLevel0, ForceRewrite              bool
	FullInterval                             time.Duration
	FullBelowSize, FullAboveIncrement        int64
	FullEveryCommits                         int
	SpillThreshold, MinAppendFiles           int
	OpenFileCost                             int64
	ForceLookup, LookupWait                  bool
	LookupCompact                            string
	LookupInterval                           int
	DeletionVectors, Bitmap64, MergeOnRead   bool
	Producer                                 string
	ChangelogInterval                        time.Duration
	SkipEqualChanges                         bool
	SkipEqualIgnoring                        []string
	ChangesOmitBefore, ChangesOmitDelete     bool
	CommitRetries                            int
	CommitMinWait, CommitMaxWait             time.Duration
	CommitTimeout                            time.Duration
	LastSafeSnapshot                         int64
	StrictMode, SkipEmptyBatches             bool
	AwaitVisibility                          bool
	VisibilityTimeout, VisibilityInterval    time.Duration
	ManifestCodec                            manifest.Codec
	WritersSkipManifestMerge                 bool
	AllowUnlocked                            bool
	ManifestSize, ManifestFullMergeSize      int64
	ManifestMergeCount                       int
	ScanMode, ScanTag                        string
	ScanSnapshot, ScanTimeMillis             int64
	IgnoreConsumerProgress                   bool
	StreamOverwrites, StreamAppendOverwrites bool
	PollInterval, StreamDelay                time.Duration
	NoExplicitCasts                          bool
	MaxOverlap, SegmentFlushes               int
	OrderedFileSize, LeastCopied             int64
	TombstoneLifetime                        time.Duration
	Strategy                                 Strategy
	Schedule                                 Schedule
	Tags                                     TagOptions
	PartitionExpiry                          PartitionExpiry
}

// Option defines one option.
type Option struct {
	Key string
	// Default is parsed when the option is not set. One in parentheses only
	// describes a value that depends on other options, or the lack of a value.
	Default string
	Scope   Scope
	Doc     string
	parse   func(string) error
}

// Scope says when an option may change.
type Scope uint8

const (
	// Anytime options can be altered, and overridden for one command.
	Anytime Scope = iota
	// Stored options can be altered, but not overridden: every client must agree on them.
	Stored
	// Fixed options cannot change once the table has data.
	Fixed
)

// Section is a group of related options.
type Section struct {
	Title string
	// uses are those that its Anytime options bear on.
	uses    Use
	Options []Option
}

// bearsOn returns the uses that a bad value of an option bars.
func (s Section) bearsOn(o Option) Use {
	if o.Scope != Anytime {
		return everyUse
	}
	return s.uses
}

// Reference returns every option that tamp acts on.
func Reference() []Section { return new(Options).table() }

// olderKeys are names that Paimon still accepts.
var olderKeys = map[string][]string{
	"write-only":    {"write.compaction-skip"},
	"ignore-delete": {"first-row.ignore-delete", "deduplicate.ignore-delete", "partial-update.ignore-delete"},
	"lookup-wait":   {"changelog-producer.lookup-wait"},

	"scan.mode":                        {"log.scan"},
	"scan.timestamp-millis":            {"log.scan.timestamp-millis"},
	"snapshot.clean-empty-directories": {"snapshot.expire.clean-empty-directories"},
	"commit.last-safe-snapshot":        {"commit.strict-mode.last-safe-snapshot"},
}

// OlderKeys returns the other names under which the option may be set.
func (o Option) OlderKeys() []string { return olderKeys[o.Key] }

// AllowUnlockedKey is the option that lets tamp commit on S3 beside Java without a shared lock.
const AllowUnlockedKey = "tamp.commit.allow-unlocked"

const (
	discardRetractsKey = "tamp.discard-retracts"

	unset    = "(unset)"
	noLimit  = math.MaxInt32
	lastHour = 23
)

// table defines every option, and binds it to its field of o.
func (o *Options) table() []Section {
	return []Section{
		{"Buckets and partitions", Writing, []Option{
			{"bucket", "-1", Stored, "Buckets in each partition; -1 is dynamic buckets, or none for an append table. `create` stores 4 for a keyed table. Change it with `tamp rescale`.", integer(&o.Buckets, postponedBuckets, noLimit)},
			{"bucket-key", "(the primary key)", Fixed, "Columns that choose the bucket.", list(&o.BucketKeyNames)},
			{"bucket-function.type", "default", Fixed, "`default`, `mod` or `hive`.", choice(&o.BucketFunction, "default", "mod", "hive")},
			{"dynamic-bucket.target-row-num", "2000000", Anytime, "Keys in a dynamic bucket before another is opened.", integer(&o.DynamicBucketRows, 1, math.MaxInt)},
			{"dynamic-bucket.max-buckets", "-1", Anytime, "Most dynamic buckets in a partition; -1 is 32,767.", integer(&o.DynamicBucketLimit, -1, math.MaxInt16)},
			{"partition.default-name", "__DEFAULT_PARTITION__", Fixed, "Directory name for null and blank partition values.", text(&o.DefaultPartition)},
			{"partition.legacy-name", "true", Fixed, "Name date and time partitions as Java prints its internal values.", boolean(&o.LegacyPartitionNames)},
		}},
		{"Files", writingFiles, o.FileOptions.table()},
		{"Writing", Writing, []Option{
			{"write-only", "false", Anytime, "Writers neither compact nor expire snapshots.", boolean(&o.WriteOnly)},
			{"tamp.write.max-overlap", unset, Anytime, "A `write-only` writer waits for a compactor while more files than this overlap in a bucket. It must be above the compaction trigger.", integer(&o.MaxOverlap, 2, noLimit)},
			{"tamp.segment-compaction.threshold", "10", Anytime, "A writer merges so many of its flushes to a bucket into one before it commits them; 0 is never.", integer(&o.SegmentFlushes, 0, noLimit)},
			{"write-buffer-size", "256 mb", Anytime, "Rows that a writer holds, over all buckets, before it flushes.", size(&o.WriteBufferSize)},
			{"commit.force-compact", "false", Anytime, "A commit waits for the compaction that it makes due.", boolean(&o.CompactOnCommit)},
			{"commit.force-create-snapshot", "false", Anytime, "A commit without rows still makes a snapshot.", boolean(&o.EmptyCommits)},
			{"snapshot.ignore-empty-commit", "true", Anytime, "If `false`, so does a batch commit: one whose writer has no commit user and no timer, or whose identifier is the largest.", boolean(&o.SkipEmptyBatches)},
			{"dynamic-partition-overwrite", "true", Anytime, "An overwrite replaces only the partitions that it writes.", boolean(&o.DynamicOverwrite)},
			{"overwrite-upgrade", "true", Anytime, "An overwrite puts its files at the top level.", boolean(&o.OverwriteUpgrade)},
			{"disable-explicit-type-casting", "false", Anytime, "`alter` allows only the type changes that widen.", boolean(&o.NoExplicitCasts)},
			{"add-column-before-partition", "false", Anytime, "`alter` adds a column before the first partition column, and not at the end.", boolean(new(bool))},
		}},
		{"Merging", writingFiles, []Option{
			{"merge-engine", Deduplicate, Fixed, "`deduplicate`, `first-row`, `partial-update` or `aggregation`.", choice(&o.Engine, Deduplicate, FirstRow, PartialUpdate, Aggregation)},
			{"ignore-delete", "false", Stored, "Discard `-D` and `-U` rows, and skip any that are stored.", boolean(&o.IgnoreDelete)},
			{discardRetractsKey, "false", Anytime, "Discard `-D` and `-U` rows, but respect stored ones. `ignore-delete` for one command means this.", boolean(&o.DiscardRetracts)},
			{"ignore-update-before", "false", Anytime, "Discard `-U` rows.", boolean(&o.IgnoreUpdateBefore)},
			{"rowkind.field", unset, Fixed, "A text column that gives each row's kind.", text(&o.RowKindField)},
			{"sequence.field", unset, Stored, "Columns that order the versions of a key, ahead of arrival.", list(&o.SequenceFields)},
			{"sequence.field.sort-order", "ascending", Stored, "`ascending` or `descending`.", choice(&o.SequenceOrder, "ascending", "descending")},
			{"sequence.snapshot-ordering", "false", Fixed, "Order versions by the snapshot that committed them. Needs `write-only`.", boolean(&o.SnapshotOrdering)},
			{"partial-update.remove-record-on-delete", "false", Fixed, "`-D` removes the row.", boolean(&o.PartialUpdateRemoves)},
			{"partial-update.remove-record-on-sequence-group", unset, Fixed, "`-D` removes the row if it is new enough in one of these sequence columns.", list(&o.RemovingSequenceFields)},
			{"aggregation.remove-record-on-delete", "false", Fixed, "`-D` removes the row.", boolean(&o.AggregationRemoves)},
			{"fields.default-aggregate-function", unset, Stored, "Function of columns that name none.", text(&o.DefaultAggregate)},
			{"tamp.keep-retracts", "true", Anytime, "Full compaction keeps, below the top level, the retracts whose values a later row would build on.", boolean(&o.KeepRetracts)},
			{"tamp.tombstone-ttl", unset, Anytime, "Compaction keeps a delete at least this long after it was written, so that it beats rows that `sequence.field` puts before it.", duration(&o.TombstoneLifetime)},
			{"record-level.expire-time", unset, Anytime, "Age at which compaction drops a row.", duration(&o.RecordLifetime)},
			{"record-level.time-field", unset, Anytime, "The INT, BIGINT or timestamp column that gives a row's age.", text(&o.RecordTimeField)},
		}},
		{"Compaction", writingFiles, []Option{
			{"num-sorted-run.compaction-trigger", "5", Anytime, "Runs in a bucket at which compaction starts.", integer(&o.CompactionTrigger, 1, noLimit)},
			{"num-sorted-run.stop-trigger", "(the trigger + 3)", Anytime, "Runs above which a compacting writer pauses.", raisedTo(&o.StopTrigger, 1)},
			{"num-levels", "(the trigger + 1)", Stored, "Levels, counting level 0.", integer(&o.Levels, 2, noLimit)},
			{"compaction.max-size-amplification-percent", "200", Anytime, "Compact everything once the newer runs exceed this share of the oldest.", integer(&o.MaxSizeAmplification, 0, noLimit)},
			{"compaction.size-ratio", "1", Anytime, "Percent by which the next run may exceed those picked and still join.", integer(&o.SizeRatio, 0, noLimit)},
			{"compaction.offpeak.start.hour", "-1", Anytime, "First off-peak hour, local time.", integer(&o.OffPeakStart, -1, lastHour)},
			{"compaction.offpeak.end.hour", "-1", Anytime, "The hour at which off-peak ends.", integer(&o.OffPeakEnd, -1, lastHour+1)},
			{"compaction.offpeak-ratio", "0", Anytime, "Added to the size ratio off-peak.", integer(&o.OffPeakRatio, 0, noLimit)},
			{"compaction.small-file-ratio", "0.7", Anytime, "A file of at least this share of the target size moves up unrewritten.", fraction(&o.SmallFileRatio)},
			{"tamp.ordered-data.min-file-size", "10 mb", Anytime, "So does a file of at least this size, if no two files of its merge overlap.", size(&o.OrderedFileSize)},
			{"tamp.page-copy.min-size", "2 mb", Anytime, "A merge copies, still compressed, a stretch of this size whose rows meet no other input; 0 is never.", size(&o.LeastCopied)},
			{"compaction.force-up-level-0", "false", Anytime, "Always empty level 0.", boolean(&o.ForceUpLevel0)},
			{"compaction.force-rewrite-all-files", "false", Anytime, "Rewrite files that could be moved.", boolean(&o.ForceRewrite)},
			{"compaction.optimization-interval", unset, Anytime, "Compact fully when the top level is this old.", duration(&o.FullInterval)},
			{"compaction.total-size-threshold", unset, Anytime, "Compact fully while a bucket is smaller than this.", size(&o.FullBelowSize)},
			{"compaction.incremental-size-threshold", unset, Anytime, "Compact fully when this much lies below the top level.", size(&o.FullAboveIncrement)},
			{"full-compaction.delta-commits", unset, Anytime, "Compact fully every so many commits.", raisedTo(&o.FullEveryCommits, 0)},
			{"sort-spill-threshold", "(what memory allows)", Anytime, "Most runs merged at once; more are merged in passes.", integer(&o.SpillThreshold, 2, noLimit)},
			{"compaction.min.file-num", "5", Anytime, "Small files of an append table that are worth merging.", raisedTo(&o.MinAppendFiles, 1)},
			{"compaction.delete-ratio-threshold", "0.2", Anytime, "Share of deleted rows at which an append table's file is rewritten.", number(&o.DeleteRatio, 0)},
			{"source.split.open-file-cost", "4 mb", Anytime, "Added to each file's size when an append table's files are grouped.", size(&o.OpenFileCost)},
		}},
		{"Strategies", writingFiles, o.Strategy.table()},
		{"Lookups, deletion vectors and changelogs", writingFiles, []Option{
			{"force-lookup", "false", Fixed, "Use lookup compaction without a feature that needs it.", boolean(&o.ForceLookup)},
			{"lookup-compact", "radical", Anytime, "`radical` empties level 0 at every chance; `gentle` waits.", choice(&o.LookupCompact, "radical", "gentle")},
			{"lookup-compact.max-interval", "(twice the trigger)", Anytime, "Commits that a row may wait in level 0 under `gentle`.", raisedTo(&o.LookupInterval, 1)},
			{"lookup-wait", "true", Anytime, "A compacting writer's commit waits for the lookup compaction.", boolean(&o.LookupWait)},
			{"deletion-vectors.enabled", "false", Stored, "Mark replaced rows, so that reads need not merge.", boolean(&o.DeletionVectors)},
			{"deletion-vectors.bitmap64", "false", Anytime, "Write 64-bit vectors.", boolean(&o.Bitmap64)},
			{"changelog-producer", NoProducer, Stored, "`none`, `input`, `lookup` or `full-compaction`.", choice(&o.Producer, NoProducer, InputProducer, LookupProducer, FullCompactionProducer)},
			{"changelog-producer.compaction-interval", unset, Anytime, "Compact fully this often, unless `full-compaction.delta-commits` is set.", duration(&o.ChangelogInterval)},
			{"changelog-producer.row-deduplicate", "false", Anytime, "Emit nothing for an update that changes nothing.", boolean(&o.SkipEqualChanges)},
			{"changelog-producer.row-deduplicate-ignore-fields", unset, Anytime, "Columns left out of that comparison.", list(&o.SkipEqualIgnoring)},
			{"changelog-producer.ignore-update-before", "false", Anytime, "Leave `-U` out of a changelog that compaction makes.", boolean(&o.ChangesOmitBefore)},
			{"changelog-producer.ignore-delete", "false", Anytime, "Leave `-D` out of it.", boolean(&o.ChangesOmitDelete)},
		}},
		{"Schedules", Compacting | Deleting, o.Schedule.table()},
		{"Commits", Committing, []Option{
			{"commit.max-retries", "(no limit)", Anytime, "Races that a commit may lose. Java's default is 10; a lost race is progress, so tamp goes on.", raisedTo(&o.CommitRetries, 0)},
			{"commit.min-retry-wait", "10 ms", Anytime, "First wait after a lost race.", duration(&o.CommitMinWait)},
			{"commit.max-retry-wait", "10 s", Anytime, "Longest wait.", duration(&o.CommitMaxWait)},
			{"commit.timeout", unset, Anytime, "Time after which a commit stops retrying.", duration(&o.CommitTimeout)},
			{"commit.last-safe-snapshot", unset, Anytime, "Fail if another user has compacted or overwritten the same partitions since this snapshot.", integer(&o.LastSafeSnapshot, -1, math.MaxInt64)},
			{"commit.strict-mode.enabled", "true", Anytime, "`false` turns that check off.", boolean(&o.StrictMode)},
			{"visibility-callback.enabled", "false", Anytime, "With deletion vectors, a batch commit returns only once a compaction has made its rows visible.", boolean(&o.AwaitVisibility)},
			{"visibility-callback.timeout", "30 min", Anytime, "How long it waits before it fails. Its rows stay committed.", duration(&o.VisibilityTimeout)},
			{"visibility-callback.check-interval", "10 s", Anytime, "How often it looks.", duration(&o.VisibilityInterval)},
			{AllowUnlockedKey, "false", Anytime, "Commit on S3 even while Java is committing and no catalog's lock is shared. Java may then overwrite the commit.", boolean(&o.AllowUnlocked)},
			{"manifest.target-file-size", "8 mb", Anytime, "Size at which a manifest ends.", size(&o.ManifestSize)},
			{"manifest.full-compaction-threshold-size", "16 mb", Anytime, "Small manifests and those with deletions are rewritten once they total this.", size(&o.ManifestFullMergeSize)},
			{"manifest.merge-min-count", "30", Anytime, "Small manifests that are worth merging.", raisedTo(&o.ManifestMergeCount, 1)},
			{"manifest.compression", "zstd", Anytime, "`zstd`, `snappy`, `deflate` or `null`.", avroCodec(&o.ManifestCodec)},
			{"avro.codec", "(manifest.compression)", Anytime, "The same, and wins over it.", avroCodec(&o.ManifestCodec)},
			{"manifest.merge.skip-on-write-only", "false", Anytime, "Under `write-only`, only compactions merge manifests.", boolean(&o.WritersSkipManifestMerge)},
		}},
		{"Retention", Deleting, o.RetentionOptions.table()},
		{"Tags", Tagging, o.Tags.table()},
		{"Partition expiry", Expiring, o.PartitionExpiry.table()},
		{"Reading", returningRows, []Option{
			{"scan.mode", "default", Anytime, "Where a stream starts: `latest-full`, `latest`, `from-snapshot`, `from-snapshot-full`, `from-timestamp` or `compacted-full`.", choice(&o.ScanMode, "default", "full", "latest-full", "latest", "from-snapshot", "from-snapshot-full", "from-timestamp", "compacted-full")},
			{"scan.snapshot-id", unset, Anytime, "The snapshot to read or to start from.", integer(&o.ScanSnapshot, 1, math.MaxInt64)},
			{"scan.tag-name", unset, Anytime, "The tag to read.", text(&o.ScanTag)},
			{"scan.timestamp-millis", unset, Anytime, "The time to read or to start from.", integer(&o.ScanTimeMillis, 0, math.MaxInt64)},
			{"deletion-vectors.merge-on-read", "false", Anytime, "Reads of a table with deletion vectors include level 0.", boolean(&o.MergeOnRead)},
			{"consumer-id", unset, Anytime, "The name under which a stream saves its position. One that is stored in the table is another job's, and tamp leaves its position alone.", text(new(string))},
			{"consumer.ignore-progress", "false", Anytime, "Start by the scan mode even if a position is saved.", boolean(&o.IgnoreConsumerProgress)},
			{"streaming-read-overwrite", "false", Anytime, "Streams show an overwrite as deletes and inserts.", boolean(&o.StreamOverwrites)},
			{"streaming-read-append-overwrite", "false", Anytime, "Streams of an append table show the rows that an overwrite adds.", boolean(&o.StreamAppendOverwrites)},
			{"streaming.read.snapshot.delay", unset, Anytime, "A stream gives a snapshot's changes only once they are this old.", duration(&o.StreamDelay)},
			{"continuous.discovery-interval", "(1 s)", Anytime, "How often a stream looks for snapshots. Java's default is 10 s.", duration(&o.PollInterval)},
		}},
	}
}
