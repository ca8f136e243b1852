package merge

import (
	"context"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
)

// CarryDeletions takes some rows of the file from, and marks the rows with the same keys deleted in the files of output.
// It is for a long merge: while that ran, other commits deleted rows of one of its inputs, and the merge has copied
// those rows to its output. It reads only the pages that hold their keys.
func CarryDeletions(ctx context.Context, dir *datafile.Dir, from *manifest.File, rows *roaring.Bitmap, output []Input) error {
	var inputs []*input
	for _, f := range append([]Input{{File: from}}, output...) {
		in, err := newInput(dir, f, 0)
		if err != nil {
			return err
		}
		inputs = append(inputs, in)
	}
	s := openInputs(ctx, dir, nil, Rules{}, Options{})
	defer s.Close()
	source := inputs[0]
	l := newLookup(s, inputs[1:])
	if err := s.files.openInput(source); err != nil {
		return err
	}
	for each := rows.Iterator(); each.HasNext() && len(output) > 0; {
		source.next = int64(each.Next())
		source.dropKeys()
		if err := source.readKeys(source.next + 1); err != nil {
			return err
		}
		l.key = column.Datums(l.key, source.keys, 0)
		for level := range l.levels {
			in, err := l.search(level)
			if err != nil {
				return err
			}
			if in != nil { // At most one file has the key, and none does if its row has expired.
				in.Deleted.Add(uint32(in.next))
			}
		}
		s.files.closeFinished()
	}
	return nil
}
