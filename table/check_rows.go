package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
)

// rowCheck compares the rows of a file with its manifest entry, under the schema that it was written with.
type rowCheck struct {
	dir            *datafile.Dir
	file           *manifest.File
	minKey, maxKey []value.Datum
	// stated has the bounds and null counts of the table's columns.
	stated    []value.Summary
	partition []value.Datum
	bucket    *bucketCheck
	bucketer  *spec.Bucketer
	// isData is unset for a changelog file, in which a key may repeat.
	isData bool
	// isHashed is set if each key must be in the bucket's hash index.
	isHashed bool

	nulls    []int64
	retracts int64
	lastKey  []value.Datum
}

// newRowCheck fails if the entry is wrong in itself.
func newRowCheck(ctx context.Context, dir *datafile.Dir, f *manifest.File, bucket *bucketCheck) (c *rowCheck, err error) {
	t := dir.Table
	c = &rowCheck{dir: dir, file: f, bucket: bucket, bucketer: t.NewBucketer(), nulls: make([]int64, dir.Sequence)}
	var statsErr, partitionErr, minErr, maxErr error
	c.stated, statsErr = dir.Summaries(ctx, f)
	c.partition, partitionErr = value.DecodeRow(t.PartitionTypes, []byte(bucket.id.Partition))
	if t.Keyed() {
		c.minKey, minErr = value.DecodeRow(t.KeyTypes, f.MinKey)
		c.maxKey, maxErr = value.DecodeRow(t.KeyTypes, f.MaxKey)
	}
	if err := errors.Join(statsErr, partitionErr, minErr, maxErr); err != nil {
		return nil, err
	}
	if t.Keyed() && (value.CompareAll(t.KeyTypes, c.minKey, c.maxKey) > 0 || f.MinSequence > f.MaxSequence) {
		return nil, errors.New("its range of keys or of sequence numbers ends before it starts")
	}
	return c, nil
}

func (c *rowCheck) run(reader *datafile.Reader) error {
	const batchRows, batchBytes = 8 << 10, 8 << 20
	columns := column.NewAll(c.dir.Fields)
	n := int64(min(max(batchBytes/reader.RowSize(), 1), batchRows))
	reader.Ahead = 4 * n
	for first := int64(0); first < c.file.Rows; first += n {
		rows := int(min(n, c.file.Rows-first))
		for _, i := range c.dir.Columns() {
			columns[i].Reset(columns[i].Type)
			if err := reader.Read(i, columns[i], first, rows); err != nil {
				return err
			}
		}
		for row := range rows {
			if err := errors.Join(c.checkValues(columns, row), c.checkKey(columns, row)); err != nil {
				return fmt.Errorf("row %d: %w", first+int64(row), err)
			}
		}
	}
	for i, stated := range c.stated {
		if stated.Nulls >= 0 && stated.Nulls != c.nulls[i] && !c.dir.Fields[i].Type.Kind.IsNested() {
			return fmt.Errorf("column %s has %d nulls, and its manifest says %d", c.dir.Fields[i].Name, c.nulls[i], stated.Nulls)
		}
	}
	if stated := c.file.Retracts; c.dir.Table.Keyed() && stated != nil && *stated != c.retracts {
		return fmt.Errorf("it has %d retracts, and its manifest says %d", c.retracts, *stated)
	}
	return nil
}

func (c *rowCheck) checkValues(columns []*column.Vector, row int) error {
	t := c.dir.Table
	for i, stated := range c.stated {
		v := columns[i]
		kind := columns[i].Type.Kind
		if v.IsNull(row) {
			c.nulls[i]++
		}
		if v.IsNull(row) || kind.IsNested() {
			continue
		}
		if d := v.Datum(row); !stated.Admits(kind, d) {
			return fmt.Errorf("column %s has %s, outside the bounds in its manifest", c.dir.Fields[i].Name, value.Format(v.Type, d))
		}
	}
	for at, i := range t.Partition {
		if value.Compare(t.Type(i).Kind, columns[i].Datum(row), c.partition[at]) != 0 {
			return fmt.Errorf("column %s has the value of another partition", c.dir.Fields[i].Name)
		}
	}
	if b := c.bucket; b.TotalBuckets > 1 && len(t.BucketKey) > 0 {
		if belongs := c.bucketer.Bucket(datumsAt(columns, t.BucketKey, row), b.TotalBuckets); belongs != b.id.Number {
			return fmt.Errorf("it belongs in bucket %d", belongs)
		}
	} else if c.isHashed {
		if _, found := slices.BinarySearch(b.hashes, c.bucketer.Hash(datumsAt(columns, t.Key, row))); !found {
			return fmt.Errorf("its key is not in %s, and so could get a second bucket", cmp.Or(b.hashPath, "a hash index"))
		}
	}
	return nil
}

func datumsAt(columns []*column.Vector, positions []int, row int) []value.Datum {
	values := make([]value.Datum, len(positions))
	for at, i := range positions {
		values[at] = columns[i].Datum(row).Canonical(columns[i].Type.Kind).Clone()
	}
	return values
}

func (c *rowCheck) checkKey(columns []*column.Vector, row int) error {
	t := c.dir.Table
	if !t.Keyed() {
		return nil
	}
	key := datumsAt(columns, t.Key, row)
	last := c.lastKey
	kind := columns[c.dir.Kind].Int32[row]
	sequence := columns[c.dir.Sequence].Int64[row]
	c.lastKey = key
	if value.IsRetract(kind) {
		c.retracts++
	}
	switch {
	case slices.ContainsFunc(key, func(d value.Datum) bool { return d.Null }):
		return errors.New("its key has a null")
	case kind < value.Insert || kind > value.Delete:
		return fmt.Errorf("its kind is %d", kind)
	case sequence < c.file.MinSequence || sequence > c.file.MaxSequence:
		return fmt.Errorf("its sequence number, %d, is outside the range in its manifest", sequence)
	case !c.isData:
	case last != nil && value.CompareAll(t.KeyTypes, last, key) >= 0:
		return errors.New("its key is not above that of the row before")
	case value.CompareAll(t.KeyTypes, key, c.minKey) < 0 || value.CompareAll(t.KeyTypes, key, c.maxKey) > 0:
		return errors.New("its key is outside the range in its manifest")
	}
	return nil
}

// checkOneRowPerKey finds a key that a table whose reads do not merge would show twice.
func (c *bucketCheck) checkOneRowPerKey(ctx context.Context) error {
	files := slices.DeleteFunc(slices.Clone(c.Files), func(f *manifest.File) bool { return f.Level == 0 })
	count := func(rules merge.Rules) (rows int, err error) {
		stream, err := merge.Open(ctx, c.dir, merge.Inputs(files, c.vectors), rules, merge.Options{Memory: defaultReadMemory / 8, Columns: []int{}})
		if err != nil {
			return 0, err
		}
		defer stream.Close()
		for {
			step, err := stream.Next()
			if step == nil || err != nil {
				return rows, err
			}
			rows += step.Len()
		}
	}
	stored, err := count(merge.Rules{Unmerged: true})
	keys, keysErr := count(merge.Rules{})
	if err = errors.Join(err, keysErr); err == nil && stored != keys {
		err = fmt.Errorf("its files above level 0 show %d rows for %d keys", stored, keys)
	}
	return err
}
