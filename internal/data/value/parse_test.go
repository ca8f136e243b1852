package value_test

import (
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// FuzzParse checks that a value prints as text that gives it back, and that math/big and time read it alike.
func FuzzParse(f *testing.F) {
	types, err := schema.ParseColumns("a BOOLEAN, b TINYINT, c BIGINT, d FLOAT, e DOUBLE, f DECIMAL(9,2), " +
		"g DECIMAL(38,10), h VARCHAR(3), i BYTES, " +
		"j DATE, k TIME(3), l TIMESTAMP(0), m TIMESTAMP(9), n TIMESTAMP_LTZ(6)")
	if err != nil {
		f.Fatal(err)
	}
	for _, text := range []string{
		"true", "-1.20e1", "9223372036854775807", "NaN", "YWI=",
		"+10000-02-29", "23:59:59.999", "0001-01-01 00:00", "2026-01-31T13:45:00.123456-05:30",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, field := range types {
			typ := field.Type
			d, err := value.ParseInput(typ, text)
			if err != nil {
				continue
			}
			printed := value.Format(typ, d)
			if again, err := value.ParseInput(typ, printed); err != nil || value.Compare(typ.Kind, d, again) != 0 {
				t.Fatalf("%q as %s prints as %q, which gives %v and %v", text, typ, printed, again, err)
			}
			if typ.Kind.IsInteger() || typ.Kind == schema.Decimal {
				given, ok := new(big.Rat).SetString(text)
				if stored, _ := new(big.Rat).SetString(printed); !ok || given.Cmp(stored) != 0 {
					t.Fatalf("%q as %s is %s", text, typ, printed)
				}
			}
			at, err := time.Parse(time.RFC3339Nano, strings.Replace(text, " ", "T", 1))
			if err == nil && typ.Kind == schema.TimestampLTZ && !at.Equal(value.ToTime(typ, d)) {
				t.Fatalf("%q is %s", text, printed)
			}
		}
	})
}
