package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tamp-lake/tamp/internal/base/limits"
)

// nestedJSON is how a schema file spells a nested type. Other types are strings.
type nestedJSON struct {
	Type    string  `json:"type"`
	Element *Type   `json:"element,omitempty"`
	Key     *Type   `json:"key,omitempty"`
	Value   *Type   `json:"value,omitempty"`
	Fields  []Field `json:"fields,omitempty"`
	// Nullable is what the earliest releases wrote in place of NOT NULL.
	Nullable *bool `json:"nullable,omitempty"`
}

// MarshalJSON spells the type as Paimon's schema files do.
func (t Type) MarshalJSON() ([]byte, error) {
	if t.Kind == Opaque {
		return []byte(t.opaque.json), nil
	}
	if !t.Kind.IsNested() {
		return json.Marshal(t.String())
	}
	nested := nestedJSON{Type: kindNames[t.Kind] + t.nullability()}
	switch t.Kind {
	case Row:
		nested.Fields = t.Fields
	case Map:
		nested.Key = &t.Fields[0].Type
		nested.Value = &t.Fields[1].Type
	default:
		nested.Element = &t.Fields[0].Type
	}
	return json.Marshal(nested)
}

// UnmarshalJSON reads a type from a schema file.
func (t *Type) UnmarshalJSON(data []byte) (err error) {
	var text string
	if json.Unmarshal(data, &text) == nil {
		*t, err = ParseType(text)
		if errors.Is(err, ErrUnsupported) {
			*t = opaqueType(text, data)
			return nil
		}
		return err
	}
	if isTooDeep(data) {
		return limits.ErrDepth
	}
	var nested nestedJSON
	if err := json.Unmarshal(data, &nested); err != nil {
		return err
	}
	name, notNull := strings.CutSuffix(nested.Type, " NOT NULL")
	switch {
	case name == "ROW":
		*t = Type{Kind: Row, Fields: nested.Fields}
	case name == "ARRAY" && nested.Element != nil:
		*t = ArrayOf(*nested.Element)
	case name == "MULTISET" && nested.Element != nil:
		*t = MultisetOf(*nested.Element)
	case name == "MAP" && nested.Key != nil && nested.Value != nil:
		*t = MapOf(*nested.Key, *nested.Value)
	case name == "VECTOR":
		*t = opaqueType(nested.Type, data)
	default:
		return fmt.Errorf("type %s is %w", name, ErrUnsupported)
	}
	t.NotNull = notNull || nested.Nullable != nil && !*nested.Nullable
	return nil
}

func opaqueType(text string, data []byte) Type {
	t := Type{Kind: Opaque}
	t.opaque.name, t.NotNull = strings.CutSuffix(text, " NOT NULL")
	t.opaque.json = string(data)
	return t
}

// isTooDeep reports a type that is nested beyond the limit. Call it before decoding the type:
// decoding reads the text again at each level, and would take too long.
func isTooDeep(data []byte) bool {
	const jsonLevelsPerRow = 3 // the type's object, its array of fields, and a field's object
	d := jsontext.NewDecoder(bytes.NewReader(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for d.StackDepth() <= jsonLevelsPerRow*limits.Depth {
		if _, err := d.ReadToken(); err != nil {
			return false
		}
	}
	return true
}
