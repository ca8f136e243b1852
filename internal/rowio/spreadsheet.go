package rowio

import (
	"bytes"
	"unicode"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/schema"
)

const (
	// textFormula starts a formula that only gives its text, such as ="007".
	textFormula = `="`
	// sheetDigits is how many digits of a number a spreadsheet keeps.
	sheetDigits = 15
	// sheetFormulaText is the longest text that a spreadsheet takes within a formula.
	sheetFormulaText = 255
)

// sheetMightChange reports the values that a spreadsheet would round or run, or take for a number, a date or a boolean.
func sheetMightChange(kind schema.Kind, text []byte) bool {
	first, _ := utf8.DecodeRune(text)
	switch {
	case kind.IsInteger(), kind == schema.Decimal:
		digits := bytes.ReplaceAll(bytes.TrimLeft(text, "-0."), []byte("."), nil)
		return len(digits) > sheetDigits
	case kind.IsFloat():
		return bytes.HasPrefix(text, []byte("-I")) // -Infinity
	case len(text) == 0, !kind.IsText() && !kind.IsBinary():
		return false
	case !unicode.IsLetter(first):
		return true
	}
	const longestDate = 40
	word := bytes.TrimSpace(text)
	return len(word) <= longestDate && bytes.ContainsFunc(word, unicode.IsDigit) ||
		bytes.EqualFold(word, []byte("true")) || bytes.EqualFold(word, []byte("false"))
}

// asSheetText wraps text in a formula, or where none can hold it, puts an apostrophe before it.
func asSheetText(text []byte) []byte {
	if len(text) > sheetFormulaText || bytes.ContainsAny(text, "\r\n") {
		return append([]byte("'"), text...)
	}
	return appendInQuotes([]byte("="), text)
}
