package value

import (
	"fmt"
	"slices"
)

// RowKind is what a row does to its key, as data files store it.
type RowKind = int32

// The row kinds.
const (
	Insert RowKind = iota
	UpdateBefore
	UpdateAfter
	Delete
)

// RowKindNames spells each row kind.
var RowKindNames = []string{"+I", "-U", "+U", "-D"}

// IsRetract reports UpdateBefore and Delete.
func IsRetract(kind RowKind) bool { return kind&1 != 0 }

// ParseRowKind reads +I, -U, +U or -D, in either case.
func ParseRowKind(text []byte) (RowKind, error) {
	if len(text) == 2 {
		if kind := slices.Index(RowKindNames, string([]byte{text[0], text[1] &^ 0x20})); kind >= 0 {
			return RowKind(kind), nil
		}
	}
	return 0, fmt.Errorf("%q is not one of +I, -U, +U and -D", text)
}
