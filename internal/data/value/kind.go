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

// IsRetract reports whether a row takes back an earlier one. Those kinds, UpdateBefore and Delete, are the odd numbers.
func IsRetract(kind RowKind) bool { return kind&1 != 0 }

// ParseRowKind reads +I, -U, +U or -D, in either case.
func ParseRowKind(text []byte) (RowKind, error) {
	if len(text) == 2 {
		const lowerCaseBit = 'a' - 'A' // This runs for each row, and bytes.ToUpper would allocate.
		upper := []byte{text[0], text[1] &^ lowerCaseBit}
		if kind := slices.Index(RowKindNames, string(upper)); kind >= 0 {
			return RowKind(kind), nil
		}
	}
	return 0, fmt.Errorf("%q is not one of +I, -U, +U and -D", text)
}
