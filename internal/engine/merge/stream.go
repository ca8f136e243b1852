package merge

import (
	"cmp"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/fold"
)

const (
	maxStepRows  = 16 << 10
	maxStepBytes = 8 << 20
	// A nested column often has several values in a row, and a step of that column must still fit the processor's cache.
	maxNestedStepRows = maxStepRows / 2
)

// stepRows returns how many rows of the given size make a step. A memory of zero means no limit.
func stepRows(rowSize float64, memory int64) int {
	bytes := min(cmp.Or(memory/rowsInFlight, maxStepBytes), maxStepBytes)
	return int(min(max(float64(bytes)/max(rowSize, 1), 1), maxStepRows))
}

// source supplies rows to a stream.
type source interface {
	// next stages rows for at most limit keys, with all their versions. It
	// returns false at the end.
	next(sorted *sortedKeys, step *Step, limit int) (bool, error)
	// load returns a column of the step's staged rows, in the memory of c.
	// Different goroutines may load different columns.
	load(step *Step, i int, c *staged) (*column.Vector, error)
	// untouched returns the next rows, at most limit, if they can be copied instead of merged; otherwise nil.
	// It does not consume them: openFiles.pass does.
	untouched(limit int64) (*segment, error)
}

// sortedKeys is what a source knows of the rows that it staged last.
type sortedKeys struct {
	// keys are the key columns, if the source had to read them.
	keys []*column.Vector
	// order lists the positions of the rows that are not deleted, by key. ends has the end of each key's versions in order.
	// The staged keys 1 4 2 4 have the order 0 2 1 3, and the ends 1 2 4.
	order, ends []int32
	// origins gives the number of each row's input; a lower number is newer.
	// It is empty for rows from a buffer, which count as level 0.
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
	// selected has the position of each row's staged version. For a folded row, that is its last version.
	selected []int32
	kinds    []value.RowKind
	folded   []foldedRow
}

// foldedRow says that the row at a place in an output is the result of a fold in Step.folds.
type foldedRow struct{ at, fold int32 }

// Step is some consecutive keys of a merge: where their rows come from, and what becomes of them.
type Step struct {
	staged   int       // the number of rows
	segments []segment // for rows from files
	// For rows from a buffer: their positions in the buffer, and in Flush.Rows.
	rows, arrivals []int32
	sizes          []float64 // the bytes of a buffered value in each column

	folds   fold.Plan
	outputs [outputCount]output
}

// Len is the number of rows that the step yields.
func (s *Step) Len() int { return len(s.outputs[dataOutput].selected) }

// Keep drops the rows whose flag is false.
func (s *Step) Keep(flags []bool) {
	all := s.outputs[dataOutput]
	kept := output{selected: all.selected[:0], kinds: all.kinds[:0], folded: all.folded[:0]}
	for i, keep := range flags {
		r := result{row: all.selected[i], kind: all.kinds[i], fold: noFold}
		if len(all.folded) > 0 && int(all.folded[0].at) == i {
			r.fold = all.folded[0].fold
			all.folded = all.folded[1:]
		}
		if keep {
			kept.add(r, r.kind)
		}
	}
	s.outputs[dataOutput] = kept
}

func (o *output) add(r result, kind value.RowKind) {
	if r.fold != noFold {
		o.folded = append(o.folded, foldedRow{int32(len(o.selected)), r.fold})
	}
	o.selected = append(o.selected, r.row)
	o.kinds = append(o.kinds, kind)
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

	sorted   sortedKeys
	resolver resolver
	// early holds the columns that are needed to decide a step. They stay staged until the next step.
	early map[int]*staged
	replayer
}

func newStream(dir *datafile.Dir, src source, rules Rules) *Stream {
	s := &Stream{dir: dir, source: src, rules: rules, early: map[int]*staged{}}
	for _, i := range rules.earlyColumns(dir) {
		s.early[i] = new(staged)
	}
	s.resolver.stream = s
	s.replayer = replayer{stream: s}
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
	if more, err := s.source.next(&s.sorted, step, limit); !more || err != nil {
		return nil, err
	}
	if s.lookup != nil {
		if err := s.lookup.find(&s.sorted, step); err != nil {
			return nil, err
		}
	}
	return step, s.resolver.resolve(&s.sorted, step)
}

// Column returns a column of the latest step, valid until the next call. Files are read
// forward only, so each column can be asked for once, unless it is among Rules.Reread.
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
