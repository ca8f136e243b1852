package snapshot

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/tamp-lake/tamp/internal/base/names"
)

// checkKeys fails if a JSON object lacks a required key, or has a garbled optional one. An unknown key
// may come from a later Paimon, unless it is one byte away from a known one that is not there.
func checkKeys(object []byte, required, optional string) error {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(object, &fields); err != nil {
		return err
	}
	for key := range strings.FieldsSeq(required) {
		if fields[key] == nil {
			return fmt.Errorf("it lacks the field %s", key)
		}
	}
	for key := range strings.FieldsSeq(optional) {
		for other := range fields {
			if fields[key] == nil && names.Garbles(other, key) {
				return fmt.Errorf("it has the field %q in place of %s", other, key)
			}
		}
	}
	return nil
}
