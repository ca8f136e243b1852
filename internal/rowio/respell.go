package rowio

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/width"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

var (
	// Accountants write -1.5 as (1.5), and SAP as 1.5-.
	otherNegative = regexp.MustCompile(`^(?:\(([\d.,][\d.,' ]*)\)|([\d.,][\d.,' ]*)-)$`)
	serialDate    = regexp.MustCompile(`^\d{5}([.,]\d+)?$`)
	sheetError    = regexp.MustCompile(`^#(DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?|#+)$`)
	nullWords     = []string{"na", "n/a", "#n/a", "-", "none", "nan", "nat", "null"}
)

// parseAgain is for text on which parse has failed. It reads spellings such as "(1.5)", which are
// numbers only because the column says so. For other text it returns parseErr, with a hint if it has one.
func (s *speller) parseAgain(t schema.Type, text string, parseErr error) (value.Datum, error) {
	kind := t.Kind
	trimmed := strings.TrimSpace(text)
	switch {
	case slices.Contains(nullWords, strings.ToLower(text)):
		return value.Null, fmt.Errorf("%w; if it means null, say so with --null '%s'", parseErr, text)
	case sheetError.MatchString(trimmed):
		return value.Null, fmt.Errorf("%w; mend that cell in the spreadsheet, or make it null with --null '%s'", parseErr, text)
	case (kind == schema.Date || kind.IsTimestamp()) && serialDate.MatchString(trimmed):
		return value.Null, fmt.Errorf("%w; if it is a spreadsheet's count of days, format the column as dates and save it again", parseErr)
	case !kind.IsInteger() && !kind.IsFloat() && kind != schema.Decimal:
		return value.Null, parseErr
	}
	respelled := otherNegative.ReplaceAllString(width.Narrow.String(trimmed), "-$1$2")
	if respelled == trimmed {
		return value.Null, parseErr
	}
	return s.parse(t, respelled)
}
