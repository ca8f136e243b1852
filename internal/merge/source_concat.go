package merge

import (
	"context"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/datafile"
)

// concatSource passes on the live rows of files, one file after another.
type concatSource struct {
	files   *openFiles
	waiting []*input
}

// Concat returns the rows of files as they are stored, without reading their keys.
func Concat(ctx context.Context, dir *datafile.Dir, files []Input, reread []int, options Options) *Stream {
	src := &concatSource{files: newOpenFiles(ctx, options)}
	for _, f := range files {
		src.waiting = append(src.waiting, &input{Input: f, dir: dir, end: f.File.Rows})
	}
	s := newStream(dir, src, Rules{asStored: true, Reread: reread})
	s.files = src.files
	return s
}

func (c *concatSource) load(step *Step, i int, scratch *column.Vector) (*column.Vector, error) {
	return loadSegments(step, i, scratch)
}

func (c *concatSource) next(st *stretch, step *Step, limit int) (bool, error) {
	if err := c.files.ctx.Err(); err != nil || len(c.waiting) == 0 {
		return false, err
	}
	st.order = st.order[:0]
	for len(c.waiting) > 0 && step.staged < limit && (step.staged == 0 || !c.files.crowded(0)) {
		in := c.waiting[0]
		if in.reader == nil {
			if err := c.files.openInput(in); err != nil {
				return false, err
			}
		}
		limit = min(limit, step.staged+stepRows(in.reader.RowSize()))
		s := segment{in: in, first: in.next, rows: int(min(in.end-in.next, int64(limit-step.staged)))}
		live := len(st.order)
		st.order = column.Elements(st.order, column.Span{Start: uint32(step.staged), Len: uint32(s.rows)})
		st.order = appendLive(st.order[:live], st.order[live:], s)
		step.segments, step.staged = append(step.segments, s), step.staged+s.rows
		if in.next += int64(s.rows); in.next == in.end {
			c.files.finish(in)
			c.waiting = c.waiting[1:]
		}
	}
	return true, nil
}
