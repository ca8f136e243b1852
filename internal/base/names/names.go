// Package names checks the names in a table's metadata, which may be damaged or hostile.
// A manifest that names the data file "../../other/data.parquet" must not get that file read or deleted.
package names

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// CheckFiles refuses a name unless it is that of a file within whichever directory it is joined to.
func CheckFiles(names ...string) error {
	leadsAway := func(r rune) bool { return r == '/' || r == '\\' || r == utf8.RuneError || unicode.IsControl(r) }
	for _, name := range names {
		if name == "" || name == "." || name == ".." || strings.ContainsFunc(name, leadsAway) {
			return fmt.Errorf("%.100q is not the name of a file", name)
		}
	}
	return nil
}

// Garbles reports whether other is the ASCII name of a field with one byte changed.
// For example, "primaryKexs" garbles "primaryKeys". It compares runes, since decoding JSON turns a byte that is not UTF-8 into a wider rune.
func Garbles(other, ascii string) bool {
	var at, differences int
	for _, r := range other {
		if at >= len(ascii) || r != rune(ascii[at]) {
			differences++
		}
		at++
	}
	return at == len(ascii) && differences == 1
}
