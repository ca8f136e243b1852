package manifest

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tamp-lake/tamp/internal/base/names"
)

// Values of [IndexFile.Type] that tamp understands.
const (
	HashIndex       = "HASH"
	DeletionVectors = "DELETION_VECTORS"
)

const indexVersion = 1

// IndexFile describes a bucket's hash index, or a file of its deletion vectors.
type IndexFile struct {
	Type string `avro:"_INDEX_TYPE"`
	Name string `avro:"_FILE_NAME"`
	Size int64  `avro:"_FILE_SIZE"`
	// Rows counts the hashes or the vectors.
	Rows    int64          `avro:"_ROW_COUNT"`
	Vectors []*VectorRange `avro:"_DELETIONS_VECTORS_RANGES"`

	// The rest belong to features that tamp refuses.
	ExternalPath *string `avro:"_EXTERNAL_PATH"`
	// UnknownField names a field that is set, and that a rewrite would lose.
	UnknownField string `avro:"-"`
}

// VectorRange locates one data file's deletion vector in an index file.
type VectorRange struct {
	DataFile    string `avro:"f0"`
	Offset      int    `avro:"f1"`
	Length      int    `avro:"f2"`
	Cardinality *int64 `avro:"_CARDINALITY"`
}

// IndexEntry is a live index file of a bucket.
type IndexEntry struct {
	Bucket Bucket
	File   *IndexFile
}

type indexRecord struct {
	Version   int    `avro:"_VERSION"`
	Kind      int    `avro:"_KIND"`
	Partition []byte `avro:"_PARTITION"`
	Bucket    int    `avro:"_BUCKET"`
	IndexFile
	Global *globalIndex `avro:"_GLOBAL_INDEX"`
}

// globalIndex has just the fields that the encoder insists on; tamp only asks whether a record has a global index.
type globalIndex struct {
	Start   int64 `avro:"_ROW_RANGE_START"`
	End     int64 `avro:"_ROW_RANGE_END"`
	FieldID int   `avro:"_INDEX_FIELD_ID"`
}

// DecodeIndex reads an index manifest, which lists every live index file.
func DecodeIndex(data []byte) ([]IndexEntry, error) {
	var entries []IndexEntry
	err := decode(data, indexSchema, func(r *indexRecord, unknownField string) error {
		r.UnknownField = unknownField
		if r.Global != nil {
			r.UnknownField = "_GLOBAL_INDEX"
		}
		bucket := Bucket{Partition: Partition(r.Partition), Number: r.Bucket}
		entries = append(entries, IndexEntry{Bucket: bucket, File: &r.IndexFile})
		return cmp.Or(checkVersion(r.Version, indexVersion), names.CheckFiles(r.Name), r.check())
	})
	return entries, err
}

// check refuses an entry that contradicts itself. A deletion vector that is overlooked
// would revive rows, and a hash that is overlooked would put a key in two buckets.
func (r *indexRecord) check() error {
	const hashSize = 4
	const mostHashBuckets = 1 << 20
	var vectors int64
	if r.Type == DeletionVectors {
		vectors = r.Rows
	}
	switch {
	case r.Kind != Add:
		return fmt.Errorf("the entry of %s has the kind %d, and is not an addition", r.Name, r.Kind)
	case int64(len(r.Vectors)) != vectors || slices.Contains(r.Vectors, nil):
		return fmt.Errorf("the entry of %s, of type %q, locates %d deletion vectors and counts %d", r.Name, r.Type, len(r.Vectors), r.Rows)
	case r.Type == HashIndex && (r.Size != hashSize*r.Rows || r.Bucket < 0 || r.Bucket >= mostHashBuckets):
		return fmt.Errorf("the entry of %s has %d hashes of bucket %d in %d bytes", r.Name, r.Rows, r.Bucket, r.Size)
	}
	return nil
}

// EncodeIndex returns an index manifest.
func EncodeIndex(entries []IndexEntry) ([]byte, error) { return defaultCodec.EncodeIndex(entries) }

// EncodeIndex is the function [EncodeIndex] with a choice of compression.
func (c Codec) EncodeIndex(entries []IndexEntry) ([]byte, error) {
	data, _, err := encode(c, indexSchema, entries, math.MaxInt64, func(e IndexEntry) (any, error) {
		r := indexRecord{Version: indexVersion, Partition: []byte(e.Bucket.Partition), Bucket: e.Bucket.Number, IndexFile: *e.File}
		return r, checkRewrite(e.File.Name, e.File.UnknownField)
	})
	return data, err
}
