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
	// Basis is the bucket's fingerprint, by which the commit tells whether the plan still holds; see snapshot.Bucket.Basis.
	Basis string
	// Reason says in a few words why the plan was due.
	Reason string

	// Tasks are the plan's steps.
	Tasks []Task
	// Level is where the files of the steps go, and Top is the bucket's last level.
	Level, Top int
	// Layout says where the new files end.
	Layout Layout `json:",omitzero"`
	// Reencode has all rows decoded and encoded again, even where whole pages could be copied.
	Reencode bool `json:",omitempty"`
	// Lifts move older files up first, so that Level is free for the new ones. If levels 1 and 5 are
	// in use, lifting level 1 to level 4 lets level 0 go to level 3 without being merged with it.
	Lifts []Lift `json:",omitempty"`
	// Until, if set, makes the plan a slice of a larger merge: it merges only the keys below this one.
	// The other rows of its files are rewritten at the levels that they have.
	Until []byte `json:",omitempty"`
	// Written is set with Until. It is when the newest row of the larger merge was first written.
	Written time.Time `json:",omitzero"`
	// LeftOut names the files of level 0 that the planner found safe to leave; see snapshot.Change.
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
	// UpperBasis is set if the table has lookup compaction, and the plan leaves levels 0 and 1 alone. It is the
	// fingerprint of the levels that the plan depends on. While such a plan runs, name its bucket in
	// Options.Busy to have level 0 emptied all the same, and [Rebase] its result before the commit.
	UpperBasis string `json:",omitempty"`
	// Postponed is a merge of the upper levels that is due too. It may run beside this plan.
	// If the bucket is planned again after this plan instead, that merge takes more rows.
	Postponed *Plan `json:",omitempty"`

	// Together is set on those plans of a survey that show rows to readers, in a table where readers must see whole
	// writer commits. Give all of their results to one call of [Commit], or discard them all.
	Together bool `json:",omitempty"`

	// Notes, if set, is what the table should remember from this plan on, such as an inferred time window.
	Notes string `json:",omitempty"`
	// Review is set on one plan of a survey if the choice of the strategy auto is due to be reconsidered.
	// [Commit] does that once it has committed the plan's result; see [Review].
	Review bool `json:",omitempty"`
}

// Layout says where a plan's new files end.
type Layout = lsm.Layout

// Lift moves a file up to a level, without reading it.
type Lift = lsm.Lift

// Task is one step of a plan: what it does with some files. The files of different steps share no keys.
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
	// ScanAndMove also reads the file, to mark deleted the rows that it replaces, or to write its changelog.
	ScanAndMove Action = "scan and move"
	// Separate merges files into a run for each time window.
	Separate Action = "separate"
	// Drop removes files whose rows have all expired, unread.
	Drop Action = "drop"
)

// moves reports an action whose files stay in the table, at another level.
func (a Action) moves() bool { return a == Move || a == ScanAndMove }

// Cost returns what is known of the plan's cost before it runs: its inputs and moves.
func (p *Plan) Cost() (c Cost) {
	c.MovedFiles = len(p.Lifts)
	for _, step := range p.Tasks {
		for _, f := range step.Files {
			if step.Action.moves() {
				c.MovedFiles++
			} else {
				c.addInput(f)
			}
		}
	}
	return c
}

// ToRead returns the size of the files that the plan reads whole.
func (p *Plan) ToRead() (rows, bytes int64) {
	for _, step := range p.Tasks {
		for _, f := range step.Files {
			if step.Action != Move && step.Action != Drop {
				rows += f.Rows
				bytes += f.Size
			}
		}
	}
	return rows, bytes
}

// files returns every file that the plan takes out of its level.
func (p *Plan) files() (files []*manifest.File) {
	for _, step := range p.Tasks {
		files = append(files, step.Files...)
	}
	for _, lift := range p.Lifts {
		files = append(files, lift.File)
	}
	return files
}
