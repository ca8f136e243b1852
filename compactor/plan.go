package compactor

import (
	"time"

	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// Plan is the compaction of one bucket. It survives a round trip through JSON,
// so any machine that reaches the table can execute it.
type Plan struct {
	// Schema is the table's when the plan was made, with any overridden options.
	Schema       *schema.Schema
	Bucket       manifest.Bucket
	TotalBuckets int
	// Basis lets the commit tell whether the plan still holds; see snapshot.Bucket.Basis.
	Basis  string
	Reason string

	Tasks []Task
	// Level is where the files go, and Top the bucket's last level.
	Level, Top int
	// Layout says where its new files end.
	Layout Layout `json:",omitzero"`
	// Reencode has them written anew throughout, although pages could be copied.
	Reencode bool `json:",omitempty"`
	// Lifts make room for them.
	Lifts []Lift `json:",omitempty"`
	// Until, if set, makes the plan a slice of a merge whose newest row was Written then.
	// The rows from this key on are rewritten at the levels that they have.
	Until   []byte    `json:",omitempty"`
	Written time.Time `json:",omitzero"`
	// LeftOut is for the commit; see snapshot.Change.
	LeftOut []string `json:",omitempty"`
	// DropRetracts is set when nothing older is left out, or deletion vectors stand in for retracts.
	DropRetracts bool
	// RetractsBefore, if set, is the time by which a retract must have been written to be dropped.
	RetractsBefore time.Time `json:",omitzero"`
	// ExpireBefore, if set, is the record time before which rows are dropped.
	ExpireBefore time.Time `json:",omitzero"`
	// Above is the files in which rows that leave level 0 are looked up.
	Above []*manifest.File `json:",omitempty"`
	// Index is the bucket's index files.
	Index []*manifest.IndexFile `json:",omitempty"`
	// UpperBasis is set if the plan leaves levels 0 and 1 of a lookup table alone. While it runs, name its
	// bucket in Options.Busy to have level 0 emptied all the same, and [Rebase] its result before the commit.
	UpperBasis string `json:",omitempty"`
	// Postponed is such a plan that is due too, and may run beside this one. It takes more rows if it waits for this one.
	Postponed *Plan `json:",omitempty"`

	// Together is set on those plans of a survey that show rows to readers, in a table where these must see whole
	// writer commits. Give all of their results to one call of [Commit], or discard them all.
	Together bool `json:",omitempty"`

	// Notes, if set, is what the table should remember from this plan on.
	Notes string `json:",omitempty"`
	// Review has the plan's executor also reconsider the choice of the strategy auto.
	Review bool `json:",omitempty"`
}

// Layout says where a plan's new files end.
type Layout = lsm.Layout

// Lift moves a file up, unread.
type Lift = lsm.Lift

// Task is what a plan does with some files. Those of different tasks share no keys.
type Task struct {
	Action Action
	Files  []*manifest.File
	// Windows is for the action Separate.
	Windows *Windows `json:",omitempty"`
}

// Action is a way to deal with files.
type Action string

// The actions.
const (
	// Rewrite merges files into new ones.
	Rewrite Action = "rewrite"
	// Move changes a file's level without reading it.
	Move Action = "move"
	// ScanAndMove also reads it, to mark the rows that it replaces or to write its changelog.
	ScanAndMove Action = "scan and move"
	// Separate merges files into a run for each time window.
	Separate Action = "separate"
	// Drop removes files whose rows have all expired, unread.
	Drop Action = "drop"
)

// Cost returns what is known of the plan's cost before it runs: its inputs and moves.
func (p *Plan) Cost() (c Cost) {
	c.MovedFiles = len(p.Lifts)
	for _, task := range p.Tasks {
		for _, f := range task.Files {
			if task.Action == Move || task.Action == ScanAndMove {
				c.MovedFiles++
			} else {
				c.add(Cost{InputFiles: 1, InputRows: f.Rows, InputBytes: f.Size})
			}
		}
	}
	return c
}

// ToRead returns the size of the files that the plan reads whole.
func (p *Plan) ToRead() (rows, bytes int64) {
	for _, task := range p.Tasks {
		for _, f := range task.Files {
			if task.Action != Move && task.Action != Drop {
				rows, bytes = rows+f.Rows, bytes+f.Size
			}
		}
	}
	return rows, bytes
}

func (p *Plan) files() (files []*manifest.File) {
	for _, task := range p.Tasks {
		files = append(files, task.Files...)
	}
	for _, lift := range p.Lifts {
		files = append(files, lift.File)
	}
	return files
}

func inLevel0(f *manifest.File) bool { return f.Level == 0 }
