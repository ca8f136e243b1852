package manifest

import (
	"cmp"
	"time"
)

// Values of [File.Source].
const (
	SourceAppend  = 0
	SourceCompact = 1
)

// File describes a data or changelog file. Pointers are nil where an older writer left a field out.
type File struct {
	Name        string `avro:"_FILE_NAME"`
	Size        int64  `avro:"_FILE_SIZE"`
	Rows        int64  `avro:"_ROW_COUNT"`
	MinKey      []byte `avro:"_MIN_KEY"`
	MaxKey      []byte `avro:"_MAX_KEY"`
	KeyStats    Stats  `avro:"_KEY_STATS"`
	ValueStats  Stats  `avro:"_VALUE_STATS"`
	MinSequence int64  `avro:"_MIN_SEQUENCE_NUMBER"`
	MaxSequence int64  `avro:"_MAX_SEQUENCE_NUMBER"`
	SchemaID    int64  `avro:"_SCHEMA_ID"`
	Level       int    `avro:"_LEVEL"`
	// CreationTime is the writer's wall clock, in milliseconds, as if it were UTC. See Created.
	CreationTime *int64 `avro:"_CREATION_TIME"`
	// Retracts counts the -U and -D rows.
	Retracts *int64 `avro:"_DELETE_ROW_COUNT"`
	Source   *int   `avro:"_FILE_SOURCE"`
	// StatsColumns names the columns of ValueStats; nil is all of them.
	StatsColumns *[]string `avro:"_VALUE_STATS_COLS"`

	// The rest belong to features that tamp refuses.
	ExtraFiles           []string  `avro:"_EXTRA_FILES"`
	EmbeddedIndex        *[]byte   `avro:"_EMBEDDED_FILE_INDEX"`
	ExternalPath         *string   `avro:"_EXTERNAL_PATH"`
	FirstRowID           *int64    `avro:"_FIRST_ROW_ID"`
	WriteColumns         *[]string `avro:"_WRITE_COLS"`
	WriteColumnSequences *[]int64  `avro:"_WRITE_COLS_SEQUENCES"`
	// UnknownField names a field from a later Paimon that is set, and that a rewrite would lose.
	UnknownField string `avro:"-"`
}

// Stats holds a row of minima, a row of maxima, and null counts. Null is unknown.
type Stats struct {
	Min   []byte   `avro:"_MIN_VALUES"`
	Max   []byte   `avro:"_MAX_VALUES"`
	Nulls []*int64 `avro:"_NULL_COUNTS"`
}

// MayHoldRetracts is true unless the file is known to have no -U or -D row.
func (f *File) MayHoldRetracts() bool { return f.Retracts == nil || *f.Retracts > 0 }

// Appended reports whether a writer, and not a compaction, made the file.
func (f *File) Appended() bool { return f.Source == nil || *f.Source == SourceAppend }

// AtLevel returns the same file at another level.
func (f *File) AtLevel(level int) *File {
	moved := *f
	moved.Level = level
	return &moved
}

// Created returns when the file was written. Manifests store no time zone, so
// the result is right only if the file's writer was in the local time zone.
func (f *File) Created() time.Time {
	if f.CreationTime == nil {
		return time.Time{}
	}
	t := time.UnixMilli(*f.CreationTime).UTC()
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), time.Local)
}

// SetCreated sets CreationTime.
func (f *File) SetCreated(t time.Time) {
	_, offset := t.Local().Zone()
	f.CreationTime = new(t.UnixMilli() + 1000*int64(offset))
}

// Bucket names one LSM tree of a table. It is comparable.
type Bucket struct {
	// Partition holds the bytes of the partition's row.
	Partition Partition
	Number    int
}

// Compare orders buckets by the bytes of their partitions, and then by number.
func (b Bucket) Compare(other Bucket) int {
	return cmp.Or(cmp.Compare(b.Partition, other.Partition), cmp.Compare(b.Number, other.Number))
}

// Kinds of an [Entry].
const (
	Add    = 0
	Delete = 1
)

// Entry adds a file to a bucket, or deletes it.
type Entry struct {
	Kind   int
	Bucket Bucket
	// TotalBuckets is the table's bucket option when the partition was written.
	TotalBuckets int
	File         *File
}

// Identity tells which addition a deletion cancels: the two entries have the same identity.
type Identity struct {
	Bucket Bucket
	Level  int
	Name   string
}

// Identity returns the entry's identity. A file that changes level gets a new one.
func (e Entry) Identity() Identity {
	return Identity{Bucket: e.Bucket, Level: e.File.Level, Name: e.File.Name}
}
