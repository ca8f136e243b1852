package spec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// CheckNew refuses the schema of a new table if it has a problem, even one that would bar nothing.
func CheckNew(s *schema.Schema) error { return firstNew(nil, Inspect(s).problemsToStore()) }

// CheckChange is CheckNew for a table's next schema. It accepts the problems that the table has already.
func CheckChange(before, after *Table) error {
	return firstNew(before.problemsToStore(), after.problemsToStore())
}

// problemsToStore returns the reasons not to store a schema: t.Problems, and what tamp could work with but Java could not.
func (t *Table) problemsToStore() []Problem {
	errs := []error{t.checkScanStart()}
	if t.SnapshotOrdering && !t.WriteOnly {
		errs = append(errs, errors.New("option sequence.snapshot-ordering needs write-only=true"))
	}
	takesRetracts := !t.IgnoreDelete && (t.CheckRetract(true) == nil || t.CheckRetract(false) == nil)
	if t.Levels == 2 && takesRetracts && t.KeepsRetractValues() {
		errs = append(errs, errors.New("option tamp.keep-retracts needs a level below the top: set num-levels=3 or more, or turn it off"))
	}
	for i, c := range t.Columns {
		if c.Function == "listagg" && !value.IsUnbounded(t.Type(i)) {
			name := t.Schema.Fields[i].Name
			errs = append(errs, fmt.Errorf("column %s: the aggregate function listagg needs STRING, not %s", name, t.Type(i)))
		}
	}
	_, err := t.Defaults()
	problems := slices.Clone(t.Problems)
	for _, err := range append(errs, err) {
		if err != nil {
			problems = append(problems, Problem{Err: err})
		}
	}
	return problems
}

// checkScanStart makes sure that scan.mode has the option that it starts from, and no other.
func (t *Table) checkScanStart() error {
	var starts int
	for _, set := range []bool{t.ScanSnapshot > 0, t.ScanTag != "", t.ScanTimeMillis >= 0} {
		if set {
			starts++
		}
	}
	suits := starts == 0
	needs := "none of scan.snapshot-id, scan.tag-name and scan.timestamp-millis"
	switch t.ScanMode {
	case "default":
		suits = true
		needs = "at most one of scan.snapshot-id, scan.tag-name and scan.timestamp-millis"
	case "from-snapshot":
		suits = t.ScanSnapshot > 0 || t.ScanTag != ""
		needs = "either scan.snapshot-id or scan.tag-name"
	case "from-snapshot-full":
		suits = t.ScanSnapshot > 0
		needs = "scan.snapshot-id alone"
	case "from-timestamp":
		suits = t.ScanTimeMillis >= 0
		needs = "scan.timestamp-millis alone"
	}
	if !suits || starts > 1 {
		return fmt.Errorf("option scan.mode=%s takes %s", t.ScanMode, needs)
	}
	return nil
}
