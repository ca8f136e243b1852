package manifest

import (
	"cmp"
	"fmt"

	"github.com/tamp-lake/tamp/internal/names"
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
		entries = append(entries, Entry{r.Kind, Bucket{Partition(r.Partition), r.Bucket}, r.TotalBuckets, &r.File})
		return cmp.Or(checkVersion(r.Version, entryVersion), r.File.check())
	})
	return entries, err
}

func (f *File) check() error {
	if f.Size < 0 || f.Rows < 0 || f.Level < 0 || f.SchemaID < 0 || f.Retracts != nil && (*f.Retracts < 0 || *f.Retracts > f.Rows) {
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
		r := entryRecord{entryVersion, e.Kind, []byte(e.Bucket.Partition), e.Bucket.Number, e.TotalBuckets, *e.File}
		r.File.KeyStats.keepEmptyCounts()
		r.File.ValueStats.keepEmptyCounts()
		return r, checkRewrite(e.File.Name, e.File.UnknownField)
	})
}

// keepEmptyCounts writes no counts as an empty list; on null, Java's later commits fail.
func (s *Stats) keepEmptyCounts() {
	if s.Nulls == nil {
		s.Nulls = []*int64{}
	}
}
