// Package merge is the column engine behind flushes, compactions and reads.
//
// It works in steps of some thousand rows. A step first merges keys alone, and
// decides which rows make which output. That decision is then replayed on one
// column at a time: the column's rows from all inputs are laid end to end in a
// vector, folded where the merge engine calls for it, and rearranged.
//
//	file A: keys 1 4     staged: 1 4 2 4     picks: 0 2 3
//	file B: keys 2 4
//
// Since steps remember their picks, a rewrite can replay a whole row group's
// steps on one column before it opens the next, and on several cores, while it
// decides the next group. Rows that meet no other input skip all this: their
// pages are copied.
package merge

import (
	"cmp"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/fold"
	"github.com/tamp-lake/tamp/internal/value"
)

const (
	maxStepRows  = 16 << 10
	maxStepBytes = 8 << 20
	// A nested column is several leaves, often of several values a row, and must still fit the processor's cache.
	maxNestedStepRows = maxStepRows / 2
)

// stepRows is how many rows of the given size make a step, in a merge with so much memory; zero is plenty.
func stepRows(rowSize float64, memory int64) int {
	bytes := min(cmp.Or(memory/rowsInFlight, maxStepBytes), maxStepBytes)
	return int(min(max(float64(bytes)/max(rowSize, 1), 1), maxStepRows))
}

// source supplies rows to a stream.
type source interface {
	// next stages rows for at most limit keys, with all their versions. It
	// returns false at the end.
	next(st *stretch, step *Step, limit int) (bool, error)
	// load returns a column of the step's staged rows, in the memory of c.
	// Different goroutines may load different columns.
	load(step *Step, i int, c *staged) (*column.Vector, error)
	// untouched returns the next rows, at most so many, if they can be copied instead of merged. They are still to come.
	untouched(limit int64) (*segment, error)
}

// stretch is what a source knows of the rows that it staged last.
type stretch struct {
	// keys are the key columns, if the source had to read them.
	keys []*column.Vector
	// order lists the live rows by key, and ends has the end of each key's versions in it.
	order, ends []int32
	// origins gives each row's input; a lower one is newer. It is empty if all rows are of level 0.
	origins []int32
	levels  []int // by input
}

// The outputs of a step.
const (
	dataOutput = iota
	keptOutput // retracts that may not go to the top level, but must not be lost
	changelogOutput
	outputCount
)

// output is the rows that a step gives to one sorted run.
type output struct {
	// picks has each row's staged version; for a folded row, its last.
	picks  []int32
	kinds  []value.RowKind
	folded []foldedRow
}

type foldedRow struct{ at, fold int32 }

// Step is a stretch of merged rows.
type Step struct {
	staged   int
	segments []segment // for rows from files
	// For rows from a buffer: their places in it, and among the rows of their bucket.
	rows, arrivals []int32
	sizes          []float64 // of a buffered value in each column

	folds   fold.Plan
	outputs [outputCount]output
}

// Len is the number of rows that the step yields.
func (s *Step) Len() int { return len(s.outputs[dataOutput].picks) }

// Keep drops the rows whose flag is false.
func (s *Step) Keep(flags []bool) {
	all := s.outputs[dataOutput]
	kept := output{picks: all.picks[:0], kinds: all.kinds[:0], folded: all.folded[:0]}
	for i, keep := range flags {
		r := result{row: all.picks[i], kind: all.kinds[i], fold: noFold}
		if len(all.folded) > 0 && int(all.folded[0].at) == i {
			r.fold, all.folded = all.folded[0].fold, all.folded[1:]
		}
		if keep {
			kept.add(r, r.kind)
		}
	}
	s.outputs[dataOutput] = kept
}

func (o *output) add(r result, kind value.RowKind) {
	if r.fold != noFold {
		o.folded = append(o.folded, foldedRow{int32(len(o.picks)), r.fold})
	}
	o.picks, o.kinds = append(o.picks, r.row), append(o.kinds, kind)
}

// Stream yields merged rows step by step. It is for one goroutine; Close it.
type Stream struct {
	dir    *datafile.Dir
	source source
	rules  Rules
	files  *openFiles // nil for a buffer
	lookup *lookup
	// cleanUp removes spill files.
	cleanUp func()

	stretch  stretch
	resolver resolver
	// early columns are needed to decide a step, and are staged until the next.
	early map[int]*staged
	replayer
}

func newStream(dir *datafile.Dir, src source, rules Rules) *Stream {
	s := &Stream{dir: dir, source: src, rules: rules, early: map[int]*staged{}}
	for _, i := range rules.earlyColumns(dir) {
		s.early[i] = new(staged)
	}
	s.resolver.stream, s.stream = s, s
	return s
}

// Next returns the next step, which may be empty, or nil at the end. Columns of
// earlier steps can no longer be read.
func (s *Stream) Next() (*Step, error) {
	s.files.closeFinished()
	return s.next(maxStepRows)
}

func (s *Stream) next(limit int) (*Step, error) {
	step := new(Step)
	if more, err := s.source.next(&s.stretch, step, limit); !more || err != nil {
		return nil, err
	}
	if s.lookup != nil {
		if err := s.lookup.find(&s.stretch, step); err != nil {
			return nil, err
		}
	}
	return step, s.resolver.resolve(&s.stretch, step)
}

// Column returns a column of the latest step, valid until the next call. Each
// can be asked for once, unless it is among Rules.Reread.
func (s *Stream) Column(step *Step, i int) (*column.Vector, error) {
	out := &step.outputs[dataOutput]
	if i == s.dir.Kind {
		return s.kindsOf(out), nil
	}
	c, err := s.stageFolded(step, i)
	if err != nil {
		return nil, err
	}
	return s.take(c, out), nil
}

// Close frees the stream's files and memory.
func (s *Stream) Close() {
	s.files.closeAll()
	if s.cleanUp != nil {
		s.cleanUp()
	}
}
