package merge

import (
	"context"

	"github.com/tamp-lake/tamp/internal/data/column"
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
		in := &input{Input: f, dir: dir, end: f.File.Rows}
		in.allowCopies(options.leastCopied)
		src.waiting = append(src.waiting, in)
	}
	s := newStream(dir, src, Rules{asStored: true, Reread: reread})
	s.files = src.files
	return s
}

func (c *concatSource) load(step *Step, i int, into *staged) (*column.Vector, error) {
	return loadSegments(step, i, &into.scratch)
}

// open drops the files that have ended, and opens the next one.
func (c *concatSource) open() error {
	for len(c.waiting) > 0 && c.waiting[0].next == c.waiting[0].end {
		c.waiting = c.waiting[1:]
	}
	if len(c.waiting) == 0 || c.waiting[0].reader != nil {
		return c.files.ctx.Err()
	}
	return c.files.openInput(c.waiting[0])
}

func (c *concatSource) next(sorted *sortedKeys, step *Step, limit int) (bool, error) {
	if err := c.open(); err != nil || len(c.waiting) == 0 {
		return false, err
	}
	sorted.order = sorted.order[:0]
	for len(c.waiting) > 0 && step.staged < limit && (step.staged == 0 || !c.files.crowded(0)) {
		if err := c.open(); err != nil {
			return false, err
		}
		if len(c.waiting) == 0 {
			break
		}
		in := c.waiting[0]
		if step.staged > 0 && in.copyable(maxGroupRows) > in.next { // Leave those rows to be copied.
			break
		}
		limit = min(limit, step.staged+stepRows(in.reader.RowSize(), c.files.options.Memory))
		s := segment{in: in, first: in.next, rows: int(min(in.end-in.next, int64(limit-step.staged)))}
		live := len(sorted.order)
		sorted.order = column.Elements(sorted.order, column.Span{Start: uint32(step.staged), Len: uint32(s.rows)})
		sorted.order = appendLive(sorted.order[:live], sorted.order[live:], s)
		step.segments = append(step.segments, s)
		step.staged += s.rows
		in.next += int64(s.rows)
		if in.next == in.end {
			c.files.finish(in)
		}
	}
	return true, nil
}
