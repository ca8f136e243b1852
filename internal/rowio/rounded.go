package rowio

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var scientific = regexp.MustCompile(`^\s*-?[1-9](?:[.,](\d+))?([eE])\+(\d{2,3})\s*$`)

// checkNotRounded refuses a long number whose last digits a program has dropped, such as
// 1.23457E+12 for 1234567890123. To fill it up with zeros would make many ids into one.
//
// Excel writes E+11 and above with at most six digits. Others, such as awk and pandas, write a small e
// and are told by their six digits or more. People, R and Java write 1.2e3, 1e+05 and 1.0E12, and mean them.
func checkNotRounded(text string) error {
	const leastExcelExponent, leastDigits = 11, 6
	if len(text) < len("1E+11") || strings.IndexByte(text, '+') < len("1E") {
		return nil // Most values are spared the regular expression.
	}
	m := scientific.FindStringSubmatch(text)
	if m == nil {
		return nil
	}
	digits := 1 + len(m[1])
	exponent, _ := strconv.Atoi(m[3])
	lacksDigits := digits <= exponent
	isExcel := m[2] == "E" && exponent >= leastExcelExponent
	if lacksDigits && (digits >= leastDigits || isExcel) {
		return fmt.Errorf("%q has lost its last digits, as when a spreadsheet saves a long number; "+
			"export the column as text, or if the value is right as it is, say so with --exact-exponents", text)
	}
	return nil
}
