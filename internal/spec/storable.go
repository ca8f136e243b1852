package spec

import (
	"errors"
	"fmt"

	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

// NewStorable is NewWritable for a schema that is about to be stored. It also
// refuses what tamp could work with, but Java could not.
func NewStorable(s *schema.Schema) (*Table, error) {
	t, err := NewWritable(s)
	if err != nil {
		return nil, err
	}
	takesRetracts := !t.IgnoreDelete && (t.CheckRetract(true) == nil || t.CheckRetract(false) == nil)
	switch {
	case t.SnapshotOrdering && !t.WriteOnly:
		return nil, errors.New("option sequence.snapshot-ordering needs write-only=true")
	case t.Levels == 2 && takesRetracts && t.KeepsRetractValues():
		return nil, errors.New("option tamp.keep-retracts needs a level below the top: set num-levels=3 or more, or turn it off")
	case t.CrossPartition() && t.Dynamic():
		return nil, t.CheckWriter()
	}
	for i, c := range t.Columns {
		if c.Function == "listagg" && !value.IsUnbounded(t.Type(i)) {
			return nil, fmt.Errorf("column %s: the aggregate function listagg needs STRING, not %s", s.Fields[i].Name, t.Type(i))
		}
	}
	if _, err := t.Defaults(); err != nil {
		return nil, err
	}
	return t, t.checkScanStart()
}

func (t *Table) checkScanStart() error {
	var starts int
	for _, set := range []bool{t.ScanSnapshot > 0, t.ScanTag != "", t.ScanTimeMillis >= 0} {
		if set {
			starts++
		}
	}
	suits, needs := starts == 0, "none of scan.snapshot-id, scan.tag-name and scan.timestamp-millis"
	switch t.ScanMode {
	case "default":
		suits, needs = true, "at most one of scan.snapshot-id, scan.tag-name and scan.timestamp-millis"
	case "from-snapshot":
		suits, needs = t.ScanSnapshot > 0 || t.ScanTag != "", "either scan.snapshot-id or scan.tag-name"
	case "from-snapshot-full":
		suits, needs = t.ScanSnapshot > 0, "scan.snapshot-id alone"
	case "from-timestamp":
		suits, needs = t.ScanTimeMillis >= 0, "scan.timestamp-millis alone"
	}
	if !suits || starts > 1 {
		return fmt.Errorf("option scan.mode=%s takes %s", t.ScanMode, needs)
	}
	return nil
}
