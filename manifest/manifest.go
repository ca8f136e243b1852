package manifest

import (
	"cmp"
	"fmt"

	"github.com/tamp-lake/tamp/internal/base/names"
)

const entryVersion = 2

type entryRecord struct {
	Version      int    `avro:"_VERSION"`
	Kind         int    `avro:"_KIND"`
	Partition    []byte `avro:"_PARTITION"`
	Bucket       int    `avro:"_BUCKET"`
	TotalBuckets int    `avro:"_TOTAL_BUCKETS"`
	File         File   `avro:"_FILE"`
}

// Decode reads a manifest.
func Decode(data []byte) ([]Entry, error) {
	var entries []Entry
	err := decode(data, entrySchema, func(r *entryRecord, unknownField string) error {
		if r.Kind != Add && r.Kind != Delete {
			return fmt.Errorf("the entry of %s has the unknown kind %d", r.File.Name, r.Kind)
		}
		r.File.UnknownField = unknownField
		if columns := r.File.StatsColumns; columns != nil && *columns == nil {
			*columns = []string{} // In JSON, nil would turn "no columns" into "all".
		}
		bucket := Bucket{Partition: Partition(r.Partition), Number: r.Bucket}
		entries = append(entries, Entry{Kind: r.Kind, Bucket: bucket, TotalBuckets: r.TotalBuckets, File: &r.File})
		return cmp.Or(checkVersion(r.Version, entryVersion), r.File.check())
	})
	return entries, err
}

func (f *File) check() error {
	badRetracts := f.Retracts != nil && (*f.Retracts < 0 || *f.Retracts > f.Rows)
	if f.Size < 0 || f.Rows < 0 || f.Level < 0 || f.SchemaID < 0 || badRetracts {
		return fmt.Errorf("the entry of %q has an impossible size, count, level or schema", f.Name)
	}
	return cmp.Or(names.CheckFiles(f.Name), names.CheckFiles(f.ExtraFiles...))
}

// Encode returns a manifest of the first n entries: as many as reach targetSize, or all.
func Encode(entries []Entry, targetSize int64) (data []byte, n int, err error) {
	return defaultCodec.Encode(entries, targetSize)
}

// Encode is the function [Encode] with a choice of compression.
func (c Codec) Encode(entries []Entry, targetSize int64) (data []byte, n int, err error) {
	return encode(c, entrySchema, entries, targetSize, func(e Entry) (any, error) {
		r := entryRecord{
			Version:      entryVersion,
			Kind:         e.Kind,
			Partition:    []byte(e.Bucket.Partition),
			Bucket:       e.Bucket.Number,
			TotalBuckets: e.TotalBuckets,
			File:         *e.File,
		}
		r.File.KeyStats.keepEmptyCounts()
		r.File.ValueStats.keepEmptyCounts()
		return r, checkRewrite(e.File.Name, e.File.UnknownField)
	})
}

// keepEmptyCounts has missing null counts written as an empty list. If they were
// written as Avro's null, Java's later commits would fail.
func (s *Stats) keepEmptyCounts() {
	if s.Nulls == nil {
		s.Nulls = []*int64{}
	}
}
