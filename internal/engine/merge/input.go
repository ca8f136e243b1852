package merge

import (
	"fmt"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
)

// Input is a file to merge.
type Input struct {
	File *manifest.File
	// Deleted is its deletion vector, or nil.
	Deleted *roaring.Bitmap
}

// Inputs pairs files with their deletion vectors.
func Inputs(files []*manifest.File, vectors datafile.Vectors) []Input {
	inputs := make([]Input, len(files))
	for i, f := range files {
		inputs[i] = Input{f, vectors[f.Name]}
	}
	return inputs
}

// input is a file being merged. It is opened when the merge reaches it.
type input struct {
	Input
	dir *datafile.Dir
	// origin is the file's place among the merge's inputs. A spill file stores an origin in each row instead.
	origin         int32
	spilled        bool
	minKey, maxKey []value.Datum
	// leastCopied is the fewest rows that are worth copying instead of merging. If it is zero, nothing is copied.
	leastCopied int64

	reader *datafile.Reader
	sizes  []float64 // caches storedSizes
	// keys buffers the key columns. dropKeys moves what is left of them into spare, and swaps the two.
	keys, spare []*column.Vector
	// These are row numbers in the file:
	//
	//	first          next             buffered()       end
	//	| in this step | not yet staged | not yet read   |
	//	|------------- keys ------------|
	first, next, end int64
	// fetched is the row up to which the pages of the early columns have been asked for.
	fetched int64
}

func newInput(dir *datafile.Dir, in Input, origin int) (*input, error) {
	opened := &input{Input: in, dir: dir, origin: int32(origin), end: in.File.Rows}
	if !dir.Table.Keyed() {
		return opened, nil
	}
	var err error
	if opened.minKey, err = value.DecodeRow(dir.Table.KeyTypes, in.File.MinKey); err == nil {
		opened.maxKey, err = value.DecodeRow(dir.Table.KeyTypes, in.File.MaxKey)
	}
	if err != nil {
		return nil, fmt.Errorf("the key range of %s: %w", in.File.Name, err)
	}
	return opened, nil
}

// allowCopies lets ranges of rows be copied if they have at least so many bytes. Zero allows none.
func (in *input) allowCopies(bytes int64) {
	if bytes > 0 {
		in.leastCopied = 1 + int64(float64(bytes)/rowSize([]*manifest.File{in.File}))
	}
}

func newKeys(dir *datafile.Dir) (keys []*column.Vector) {
	for _, t := range dir.Table.KeyTypes {
		keys = append(keys, column.New(t))
	}
	return keys
}

// buffered returns the first row whose key has not been read.
func (in *input) buffered() int64 {
	if in.keys == nil {
		return in.first
	}
	return in.first + int64(in.keys[0].Len)
}

// readKeys buffers the keys up to a row.
func (in *input) readKeys(upTo int64) error {
	if in.keys == nil {
		in.keys = newKeys(in.dir)
		in.spare = newKeys(in.dir)
	}
	from := in.buffered()
	for k, i := range in.dir.Table.Key {
		if err := in.reader.Read(i, in.keys[k], from, int(upTo-from)); err != nil {
			return err
		}
		if in.keys[k].HasNulls() {
			return in.reader.Explain(fmt.Errorf("the key column %s has a null", in.dir.Fields[i].Name))
		}
		in.keys[k].Nulls = in.keys[k].Nulls[:0]
	}
	return nil
}

// dropKeys forgets the keys before next, which may lie beyond the buffer.
func (in *input) dropKeys() {
	for k, v := range in.keys {
		in.spare[k].Reset(v.Type)
		in.spare[k].AppendRange(v, min(int(in.next-in.first), v.Len), v.Len)
	}
	in.keys, in.spare = in.spare, in.keys
	in.first = in.next
}

func (in *input) isDeleted(row int64) bool {
	return in.Deleted != nil && in.Deleted.Contains(uint32(row))
}

// segment is rows of one input that a step stages. They are a range that starts at first,
// unless positions lists them, as it does for the rows that a lookup found.
type segment struct {
	in        *input
	first     int64
	rows      int
	positions []int64
}

// loadSegments implements source.load for files.
func loadSegments(step *Step, i int, dst *column.Vector) (*column.Vector, error) {
	for _, s := range step.segments {
		if i == s.in.dir.Origin && !s.in.spilled {
			fill(column.Extend(&dst.Int32, s.rows), s.in.origin)
			dst.Grew(s.rows, false)
			continue
		}
		if s.positions == nil {
			if err := s.in.reader.Read(i, dst, s.first, s.rows); err != nil {
				return nil, err
			}
		}
		for at := 0; at < len(s.positions); { // Consecutive positions take one read.
			n := 1
			for at+n < len(s.positions) && s.positions[at+n] == s.positions[at]+int64(n) {
				n++
			}
			if err := s.in.reader.Read(i, dst, s.positions[at], n); err != nil {
				return nil, err
			}
			at += n
		}
	}
	return dst, nil
}

func fill[T any](s []T, v T) {
	for i := range s {
		s[i] = v
	}
}

func errBadKind(step *Step) error {
	var paths []string
	for _, s := range step.segments {
		paths = append(paths, s.in.dir.Path(s.in.File.Name))
	}
	return fmt.Errorf("a row of %s has an unknown kind", strings.Join(paths, " or "))
}

func (in *input) storedSizes() []float64 {
	if in.sizes == nil {
		in.sizes = in.reader.StoredSizes()
	}
	return in.sizes
}

// addSizes adds the stored size of the segment's rows to a total for each column.
func (s segment) addSizes(bytes []float64) { addScaled(bytes, s.in.storedSizes(), s.rows) }

func addScaled(bytes, sizes []float64, rows int) {
	for i, size := range sizes {
		bytes[i] += size * float64(rows)
	}
}
