package schema_test

import (
	"bytes"
	"encoding/json"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

func TestTypesThatTampLacksSurviveAnAlteration(t *testing.T) {
	const fields = `[{"id":0,"name":"a","type":"VARIANT NOT NULL"},{"id":1,"name":"b","type":{"type":"ARRAY","element":"BLOB"}},` +
		`{"id":2,"name":"c","type":{"type":"VECTOR","element":"FLOAT","length":3}},{"id":3,"name":"d","type":"GEOMETRY(OGC:CRS84)"}]`
	s, err := schema.Decode([]byte(`{"version":3,"fields":` + fields + `,"highestFieldId":3}`))
	OK(t, err)
	Same(t, Each(4, func(i int) string { return s.Fields[i].String() }), []string{"a VARIANT NOT NULL", "b ARRAY<BLOB>", "c VECTOR", "d GEOMETRY(OGC:CRS84)"})
	next, err := s.Apply(schema.SetOption("write-only", "true"))
	OK(t, err)
	stored, err := next.Encode()
	OK(t, err)
	var compact bytes.Buffer
	OK(t, json.Compact(&compact, stored))
	if !bytes.Contains(compact.Bytes(), []byte(fields)) {
		t.Errorf("the next schema is %s", &compact)
	}
}
