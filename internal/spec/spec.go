// Package spec resolves a schema into what the rest of tamp works from: parsed
// options, column positions, merge rules and file paths. It refuses tables that
// tamp cannot handle.
package spec

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/tamp-lake/tamp/internal/lsm"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

// Table is one version of a table's definition, resolved. It is immutable.
// Lists of int hold positions in Schema.Fields.
type Table struct {
	Schema *schema.Schema
	Options

	Key, Partition, BucketKey []int
	KeyTypes, PartitionTypes  []schema.Type
	// Sequence is the columns of sequence.field.
	Sequence []int
	// RowKindColumn and RecordTimeColumn are -1 unless their options are set.
	RowKindColumn, RecordTimeColumn int
	Groups                          []SequenceGroup
	Columns                         []Column
}

// New resolves a schema, or says why tamp cannot read the table.
func New(s *schema.Schema) (*Table, error) {
	if err := refuse(s.Options, false); err != nil {
		return nil, err
	}
	options, err := parseOptions(s.Options, len(s.PrimaryKeys) > 0)
	if err != nil {
		return nil, err
	}
	t := &Table{Schema: s, Options: options, Key: s.Key(), Partition: s.Partition()}
	t.KeyTypes, t.PartitionTypes = s.Types(t.Key), s.Types(t.Partition)
	for _, resolve := range []func() error{t.resolveBuckets, t.resolveNamedColumns, t.resolveColumns, t.checkPartitions, t.checkPaths, t.checkCombinations} {
		if err := resolve(); err != nil {
			return nil, err
		}
	}
	return t, nil
}

// NewWritable is New for callers that change the table.
func NewWritable(s *schema.Schema) (*Table, error) {
	t, err := New(s)
	if err != nil {
		return nil, err
	}
	if _, err := t.PartitionExpiry.layouts(); err != nil && t.PartitionExpiry.Age > 0 && t.PartitionExpiry.Strategy == "values-time" {
		return nil, err
	}
	if t.Tags.zoneErr != nil && t.Tags.Clock != NoTags {
		return nil, t.Tags.zoneErr
	}
	if t.Keyed() && (t.DeletionVectors || t.Engine == FirstRow) { // Flink leaves the marking of these to its compaction job.
		if err := t.refuseMarkingDone(); err != nil {
			return nil, err
		}
	}
	return t, cmp.Or(refuse(s.Options, true), t.checkStrategy())
}

// Override returns a schema with options that hold for one client only.
func Override(s *schema.Schema, options map[string]string) *schema.Schema {
	copied := *s
	copied.Options = map[string]string{}
	maps.Copy(copied.Options, s.Options)
	for key, value := range options {
		copied.Options[overrideKey(key)] = value
	}
	if _, moves := options["num-sorted-run.compaction-trigger"]; moves {
		// The top level follows the trigger by default, and all clients must agree on it.
		if stored, err := parseOptions(s.Options, true); err == nil {
			copied.Options["num-levels"] = strconv.Itoa(stored.Levels)
		}
	}
	return &copied
}

// overrideKey keeps one client's ignore-delete from reviving rows that others deleted.
func overrideKey(key string) string {
	if option, _ := Find(key); option.Key == "ignore-delete" {
		return discardRetractsKey
	}
	return key
}

// CheckOverrides refuses to override an option on which all clients must agree.
func CheckOverrides(stored *schema.Schema, options map[string]string) error {
	for _, key := range slices.Sorted(maps.Keys(options)) {
		current, set := stored.Options[key]
		option, known := Find(overrideKey(key))
		if !set {
			current = option.Default
		}
		if known && option.Scope != Anytime && options[key] != current {
			return fmt.Errorf("option %s cannot be overridden, since all clients must agree on it: alter the table instead", key)
		}
	}
	if _, err := New(stored); err != nil {
		return err
	}
	if _, err := New(Override(stored, options)); err != nil {
		return err
	}
	return refuse(options, true)
}

// AllowsUnlocked reports whether a schema sets AllowUnlockedKey.
func AllowsUnlocked(s *schema.Schema) bool {
	options, err := parseOptions(s.Options, len(s.PrimaryKeys) > 0)
	return err == nil && options.AllowUnlocked
}

// Keyed reports whether the table has a primary key. Without one it is an append table.
func (t *Table) Keyed() bool { return len(t.Key) > 0 }

// Dynamic reports whether buckets are assigned through a hash index.
func (t *Table) Dynamic() bool { return t.Keyed() && t.Buckets == DynamicBuckets }

// CrossPartition reports whether a key can move between partitions.
func (t *Table) CrossPartition() bool {
	return t.Keyed() && len(t.Schema.PrimaryKeys) < len(t.Key)+len(t.Partition)
}

// Lookup reports whether rows leave level 0 through lookup compaction.
func (t *Table) Lookup() bool {
	return t.Keyed() && (t.Producer == LookupProducer || t.DeletionVectors || t.Engine == FirstRow || t.ForceLookup)
}

// OneRowPerKey reports whether the levels above 0 hold at most one live row of a key between them.
func (t *Table) OneRowPerKey() bool { return t.Keyed() && (t.DeletionVectors || t.Engine == FirstRow) }

// HidesLevel0 reports whether batch reads leave out level 0.
func (t *Table) HidesLevel0() bool { return t.OneRowPerKey() && !(t.DeletionVectors && t.MergeOnRead) }

// ChangelogOutlivesSnapshots reports whether expiry saves changelogs apart.
func (t *Table) ChangelogOutlivesSnapshots() bool {
	return t.Changelogs.Min > t.Snapshots.Min || t.Changelogs.Max > t.Snapshots.Max || t.Changelogs.Age > t.Snapshots.Age
}

// FullCompactionInterval returns the commits between scheduled full compactions, or zero for never.
func (t *Table) FullCompactionInterval() int {
	if t.Producer == FullCompactionProducer {
		return max(t.FullEveryCommits, 1)
	}
	return t.FullEveryCommits
}

// IsOffPeak reports whether a time lies in the table's off-peak hours.
func (t *Table) IsOffPeak(at time.Time) bool { return lsm.InHours(at, t.OffPeakStart, t.OffPeakEnd) }

// CompareKeys orders two keys as manifests hold them.
func (t *Table) CompareKeys(a, b []byte) int { return value.CompareRows(t.KeyTypes, a, b) }

// Type returns the type of a column.
func (t *Table) Type(column int) schema.Type { return t.Schema.Fields[column].Type }

// AllColumns returns the position of every column.
func (t *Table) AllColumns() []int {
	columns := make([]int, len(t.Schema.Fields))
	for i := range columns {
		columns[i] = i
	}
	return columns
}

// scalars finds the columns that an option names.
func (t *Table) scalars(option string, names ...string) ([]int, error) {
	for i, name := range names {
		switch column := t.Schema.Index(name); {
		case column < 0:
			return nil, errNoColumn(option, name)
		case slices.Index(names, name) != i:
			return nil, fmt.Errorf("option %s names %s twice", option, name)
		case t.Type(column).Kind.IsNested():
			return nil, fmt.Errorf("option %s names %s, whose nested type is %w there", option, name, schema.ErrUnsupported)
		}
	}
	return t.Schema.Indexes(names), nil
}

func (t *Table) resolveBuckets() (err error) {
	if t.BucketKey, err = t.scalars("bucket-key", t.BucketKeyNames...); err != nil {
		return err
	}
	for _, column := range t.BucketKey {
		if slices.Contains(t.Partition, column) || t.Keyed() && !slices.Contains(t.Key, column) {
			return fmt.Errorf("option bucket-key names %s, which is a partition column or outside the primary key", t.Schema.Fields[column].Name)
		}
	}
	switch named := len(t.BucketKey) > 0; {
	case t.Buckets == -2:
		return fmt.Errorf("option bucket=-2 is %w: postponed rows wait in Avro files", schema.ErrUnsupported)
	case t.Buckets == 0:
		return errors.New("option bucket=0: expected at least 1, or -1")
	case t.Buckets == DynamicBuckets && named:
		return errors.New("option bucket-key needs a fixed number of buckets: set bucket")
	case t.Buckets > 0 && !named && !t.Keyed() && (t.Buckets > 1 || t.Schema.Version > 1):
		return errors.New("an append table with buckets needs the option bucket-key")
	case !named:
		t.BucketKey = t.Key
	}
	types := t.Schema.Types(t.BucketKey)
	if t.BucketFunction == "mod" && (len(types) != 1 || types[0].Kind != schema.Int && types[0].Kind != schema.BigInt) {
		return errors.New("option bucket-function.type=mod needs a bucket key of one INT or BIGINT column")
	}
	if t.BucketFunction == "hive" && slices.ContainsFunc(types, func(t schema.Type) bool { return t.Kind.IsTimestamp() }) {
		return errors.New("option bucket-function.type=hive cannot hash a timestamp")
	}
	return nil
}

func (t *Table) resolveNamedColumns() (err error) {
	if t.Sequence, err = t.scalars("sequence.field", t.SequenceFields...); err != nil {
		return err
	}
	if t.RowKindColumn, err = t.oneColumn("rowkind.field", t.RowKindField, "text", schema.Kind.IsText); err != nil {
		return err
	}
	t.RecordTimeColumn, err = t.oneColumn("record-level.time-field", t.RecordTimeField, "INT, BIGINT or a timestamp",
		func(k schema.Kind) bool { return k == schema.Int || k == schema.BigInt || k.IsTimestamp() })
	if t.RecordLifetime == 0 || !t.Keyed() {
		t.RecordTimeColumn = -1
	}
	return err
}

func (t *Table) oneColumn(option, name, want string, suits func(schema.Kind) bool) (int, error) {
	if name == "" {
		return -1, nil
	}
	columns, err := t.scalars(option, name)
	if err != nil {
		return -1, err
	}
	if !suits(t.Type(columns[0]).Kind) {
		return -1, fmt.Errorf("option %s names %s, which is not %s", option, name, want)
	}
	return columns[0], nil
}

// rule is a condition on options, and what to say if it is broken.
type rule struct {
	broken bool
	why    string
}

func firstBroken(rules []rule) error {
	for _, r := range rules {
		if r.broken {
			return errors.New("option " + r.why)
		}
	}
	return nil
}

// checkCombinations refuses options that exclude each other, mostly as Java does.
func (t *Table) checkCombinations() error {
	removes := t.PartialUpdateRemoves || len(t.RemovingSequenceFields) > 0
	err := firstBroken([]rule{
		{t.Snapshots.Min > t.Snapshots.Max, "snapshot.num-retained.min is above snapshot.num-retained.max; set both"},
		{t.Changelogs.Min > t.Changelogs.Max, "changelog.num-retained.min is above changelog.num-retained.max; set both"},
		{t.TargetFileSize == 0 || t.WriteBufferSize == 0, "target-file-size and write-buffer-size must be above zero"},
		{t.MaxOverlap > 0 && (t.MaxOverlap <= t.CompactionTrigger || !t.Keyed()), "tamp.write.max-overlap needs a primary key, and must be above num-sorted-run.compaction-trigger"},
		{t.PartitionExpiry.Age > 0 && len(t.Partition) == 0, "partition.expiration-time needs partitions"},
		{t.Tags.Clock != NoTags && (t.Tags.Delay >= t.Tags.Period() || t.Tags.Period() < time.Minute), "tag.creation-delay must be shorter than the period, and that at least a minute"},
		{t.DynamicBucketLimit == 0, "dynamic-bucket.max-buckets must be above zero, or -1"},
		{!t.Keyed() && t.Producer != NoProducer, "changelog-producer needs a primary key"},
		{!t.Keyed() && t.StreamOverwrites, "streaming-read-overwrite needs a primary key; see streaming-read-append-overwrite"},
		{!t.Keyed() && t.Buckets == DynamicBuckets && t.FullEveryCommits > 0, "full-compaction.delta-commits needs a primary key or buckets"},
		{!t.Keyed() && t.RecordLifetime > 0, "record-level.expire-time needs a primary key"},
		{t.RecordLifetime > 0 && t.RecordTimeField == "", "record-level.expire-time needs record-level.time-field"},
		{t.StreamOverwrites && (t.Producer == LookupProducer || t.Producer == FullCompactionProducer), "streaming-read-overwrite excludes a changelog that compaction makes"},
		{t.FullEveryCommits > 0 && t.Producer == LookupProducer, "full-compaction.delta-commits excludes changelog-producer=lookup"},
		{t.Lookup() && t.Producer == FullCompactionProducer, "changelog-producer=full-compaction excludes deletion vectors, first-row and force-lookup"},
		{t.Engine == FirstRow && t.Producer == InputProducer, "merge-engine=first-row excludes changelog-producer=input"},
		{t.Engine == FirstRow && t.DeletionVectors, "merge-engine=first-row excludes deletion-vectors.enabled"},
		{t.Engine == FirstRow && len(t.Sequence) > 0, "merge-engine=first-row excludes sequence.field"},
		{t.CrossPartition() && t.Dynamic() && len(t.Sequence) > 0, "sequence.field needs the partition columns in the primary key"},
		{t.SnapshotOrdering && (!t.Keyed() || len(t.Sequence) > 0), "sequence.snapshot-ordering needs a primary key, and excludes sequence.field"},
		{t.Engine == PartialUpdate && removes && t.IgnoreDelete, "ignore-delete excludes the partial-update.remove-record options"},
		{t.Engine == PartialUpdate && t.PartialUpdateRemoves && len(t.Groups) > 0, "partial-update.remove-record-on-delete excludes sequence groups; see partial-update.remove-record-on-sequence-group"},
	})
	if err != nil {
		return err
	}
	for _, name := range t.SkipEqualIgnoring {
		if t.Schema.Index(name) < 0 {
			return errNoColumn("changelog-producer.row-deduplicate-ignore-fields", name)
		}
	}
	return nil
}

func errNoColumn(option, name string) error {
	return fmt.Errorf("option %s names %q, which is not a column", option, name)
}
