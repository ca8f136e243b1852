package manifest

import (
	"cmp"
	"math"

	"github.com/tamp-lake/tamp/internal/base/names"
)

// Meta is a row of a manifest list: it names one manifest and summarises its entries.
type Meta struct {
	Version        int    `avro:"_VERSION"`
	Name           string `avro:"_FILE_NAME"`
	Size           int64  `avro:"_FILE_SIZE"`
	Added          int64  `avro:"_NUM_ADDED_FILES"`
	Deleted        int64  `avro:"_NUM_DELETED_FILES"`
	PartitionStats Stats  `avro:"_PARTITION_STATS"`
	SchemaID       int64  `avro:"_SCHEMA_ID"`
	MinBucket      *int   `avro:"_MIN_BUCKET"`
	MaxBucket      *int   `avro:"_MAX_BUCKET"`
	MinLevel       *int   `avro:"_MIN_LEVEL"`
	MaxLevel       *int   `avro:"_MAX_LEVEL"`
	MinRowID       *int64 `avro:"_MIN_ROW_ID"`
	MaxRowID       *int64 `avro:"_MAX_ROW_ID"`
	// TotalBuckets is nil if the entries disagree.
	TotalBuckets *int      `avro:"_TOTAL_BUCKETS"`
	ExtraFiles   *[]string `avro:"_EXTRA_FILES"`

	unknownField string
}

// Summarize describes a manifest, which must have entries.
func Summarize(name string, size int64, entries []Entry, partitionStats Stats) Meta {
	first := entries[0]
	m := Meta{
		Version:        entryVersion,
		Name:           name,
		Size:           size,
		PartitionStats: partitionStats,
		MinBucket:      new(first.Bucket.Number),
		MaxBucket:      new(first.Bucket.Number),
		MinLevel:       new(first.File.Level),
		MaxLevel:       new(first.File.Level),
		TotalBuckets:   new(first.TotalBuckets),
	}
	for _, e := range entries {
		if e.Kind == Add {
			m.Added++
		} else {
			m.Deleted++
		}
		m.SchemaID = max(m.SchemaID, e.File.SchemaID)
		*m.MinBucket = min(*m.MinBucket, e.Bucket.Number)
		*m.MaxBucket = max(*m.MaxBucket, e.Bucket.Number)
		*m.MinLevel = min(*m.MinLevel, e.File.Level)
		*m.MaxLevel = max(*m.MaxLevel, e.File.Level)
		if e.TotalBuckets != first.TotalBuckets {
			m.TotalBuckets = nil
		}
	}
	return m
}

// DecodeList reads a manifest list.
func DecodeList(data []byte) ([]Meta, error) {
	var metas []Meta
	err := decode(data, listSchema, func(m *Meta, unknownField string) error {
		m.unknownField = unknownField
		metas = append(metas, *m)
		files := []string{m.Name}
		if m.ExtraFiles != nil {
			files = append(files, *m.ExtraFiles...)
		}
		return cmp.Or(checkVersion(m.Version, entryVersion), names.CheckFiles(files...))
	})
	return metas, err
}

// EncodeList returns a manifest list.
func EncodeList(metas []Meta) ([]byte, error) { return defaultCodec.EncodeList(metas) }

// EncodeList is the function [EncodeList] with a choice of compression.
func (c Codec) EncodeList(metas []Meta) ([]byte, error) {
	data, _, err := encode(c, listSchema, metas, math.MaxInt64, func(m Meta) (any, error) {
		m.PartitionStats.keepEmptyCounts()
		return m, checkRewrite(m.Name, m.unknownField)
	})
	return data, err
}
