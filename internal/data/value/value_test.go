package value_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

func typeOf(t *testing.T, text string) schema.Type {
	t.Helper()
	parsed, err := schema.ParseType(text)
	OK(t, err)
	return parsed
}

func parse(t *testing.T, typ schema.Type, text string) value.Datum {
	t.Helper()
	if text == "null" {
		return value.Null
	}
	d, err := value.Parse(typ, text)
	OK(t, err)
	return d
}

// The vectors are Java's. Z is eight zero bytes; the buckets are among 4, among 7, and Hive's among 7.
func TestRowsHashesAndBuckets(t *testing.T) {
	for _, c := range []struct {
		types, values, row string
		hash               int32
		buckets            string
	}{
		{"INT", "1", "Z 0100000000000000", 1465514398, "2 5 1"},
		{"INT", "-1", "Z ffffffff00000000", 1133687267, "3 6 1"},
		{"BIGINT", "-1", "Z ffffffffffffffff", -821098432, "0 0 0"},
		{"INT", "null", "0001000000000000 Z", -1748325344, "0 3 0"},
		{"BOOLEAN;TINYINT;SMALLINT", "true;-2;-3", "Z 0100000000000000 fe00000000000000 fdff000000000000", -484029113, "1 1 0"},
		{"DOUBLE", "1.5", "Z 000000000000f83f", 1860889473, "1 2 6"},
		{"FLOAT", "-0.0", "Z 0000008000000000", 916225219, "3 0 0"},
		{"DATE", "2024-01-02", "Z 0c4d000000000000", 1827046836, "0 6 5"},
		{"STRING", "", "Z 0000000000000080", 302122119, "3 5 0"},
		{"STRING", "abcdefg", "Z 6162636465666787", -1431907323, "3 0 5"},
		{"STRING", "abcdefgh", "Z 0800000010000000 6162636465666768", -843760178, "2 2 2"},
		{"STRING", "é日本語", "Z 0b00000010000000 c3a9e697a5e69cac e8aa9e0000000000", -852681494, "2 0 4"},
		{"BYTES", "/wA=", "Z ff00000000000082", -783722747, "3 3 6"},
		{"DECIMAL(10,2)", "-1.25", "Z 83ffffffffffffff", -645235724, "0 0 0"},
		{"DECIMAL(20,2)", "-1.29", "Z 0200000010000000 ff7f000000000000 Z", -104809469, "1 2 2"},
		{"DECIMAL(20,2)", "0.00", "Z 0100000010000000 Z Z", 728486185, "1 0 0"},
		{"DECIMAL(20,2)", "null", "0001000000000000 0000000010000000 Z Z", -1380280760, "0 5 0"},
		{"TIMESTAMP(3)", "2024-01-02T03:04:05.123", "Z 03d920c88c010000", 1903343740, "0 4"},
		{"TIMESTAMP(6)", "2024-01-02T03:04:05.123456", "Z 40f5060010000000 03d920c88c010000", -1539318453, "1 1"},
		{"TIMESTAMP(9)", "1969-12-31T23:59:59.999999999", "Z 3f420f0010000000 ffffffffffffffff", 61627685, "1 0"},
		{"TIMESTAMP(6)", "null", "0001000000000000 0000000010000000 Z", -340882661, "1 0"},
		{"INT;STRING", "42;paimon", "Z 2a00000000000000 7061696d6f6e0086", -836196679, "3 3 4"},
		{"STRING;BIGINT;STRING", "123456789;null;abcdefgh",
			"0002000000000000 0900000020000000 Z 0800000030000000 3132333435363738 3900000000000000 6162636465666768", 553269149, "1 6 2"},
	} {
		var types []schema.Type
		var values []value.Datum
		var columns, names []string
		for i, text := range strings.Split(c.types, ";") {
			types = append(types, typeOf(t, text))
			values = append(values, parse(t, typeOf(t, text), strings.Split(c.values, ";")[i]))
			columns = append(columns, fmt.Sprint("c", i, " ", text))
			names = append(names, fmt.Sprint("c", i))
		}
		bucket := func(function string, n int) any {
			s, err := schema.New(Define(t, strings.Join(columns, ","), "key="+strings.Join(names, ","), "bucket-function.type="+function))
			OK(t, err)
			table, err := spec.For(s, spec.Writing)
			if err != nil {
				return ""
			}
			return table.NewBucketer().Bucket(values, n)
		}
		row := value.AppendRow(nil, types, values)
		buckets := strings.TrimSpace(fmt.Sprintln(bucket("default", 4), bucket("default", 7), bucket("hive", 7)))
		wantHex := strings.NewReplacer("Z", "0000000000000000", " ", "").Replace(c.row)
		if hex.EncodeToString(row) != wantHex || value.HashRow(row) != c.hash || buckets != c.buckets {
			t.Errorf("%s %s: got the row %x, hash %d and buckets %s", c.types, c.values, row, value.HashRow(row), buckets)
		}
		stored := value.EncodeRow(types, values)
		decoded, err := value.DecodeRow(types, stored)
		OK(t, err)
		if value.CompareAll(types, decoded, values) != 0 {
			t.Errorf("%s %s comes back as %v", c.types, c.values, decoded)
		}
		for size := range len(stored) - 16 {
			if _, err := value.DecodeRow(types, stored[:size]); err == nil && c.values != "null" {
				t.Errorf("%s %s: %d of %d bytes pass for a row", c.types, c.values, size, len(stored))
			}
		}
	}
}

func TestOrderAndSpelling(t *testing.T) {
	for sql, ascending := range map[string]string{
		"DOUBLE":        "null -Infinity -1.0E7 -9999999.0 -0.0 0.0 1.0E-4 0.001 1.0 1.2345E20 Infinity NaN",
		"FLOAT":         "-Infinity -0.1 -0.0 0.0 0.1 3.4028235E38 Infinity NaN",
		"STRING":        "null A a aa z é \uffee 😀",
		"DECIMAL(38,3)": "-99999999999999999999999999999999999.999 -0.001 0.000 0.010 18446744073709551.616",
		"DATE":          "-0001-12-31 0000-01-01 1969-12-31 +10000-01-01",
		"TIME":          "00:00:00 00:00:00.01 23:59:59.999",
		"TIMESTAMP(9)":  "0001-01-01T00:00:00 1969-12-31T23:59:59.999999999 1970-01-01T00:00:00.1",
	} {
		typ := typeOf(t, sql)
		texts := strings.Fields(ascending)
		for i, text := range texts {
			d := parse(t, typ, text)
			if got := value.Format(typ, d); got != text || value.Compare(typ.Kind, d, d) != 0 {
				t.Errorf("%s %s is spelled %s", sql, text, got)
			}
			if i > 0 && value.Compare(typ.Kind, parse(t, typ, texts[i-1]), d) >= 0 {
				t.Errorf("%s: %s is not below %s", sql, texts[i-1], text)
			}
		}
	}
}

func TestParseNeverRoundsOrCuts(t *testing.T) {
	for _, c := range [][3]string{
		{"TINYINT", "128", "out of range"}, {"BIGINT", "9223372036854775808", "out of range"}, {"INT", "1.5", "fractional digits"},
		{"INT", "", "not a number"}, {"INT", "1_0", "not a number"}, {"INT", "--1", "not a number"}, {"INT", "1e400", "out of range"},
		{"FLOAT", "1e39", "out of range"}, {"DOUBLE", "0x1p2", "not a number"},
		{"DECIMAL(4,2)", "100", "out of range"}, {"DECIMAL(4,2)", "0.001", "fractional digits"},
		{"VARCHAR(2)", "日本語", "too long"}, {"STRING", "\xff", "not UTF-8"}, {"BINARY(1)", "AAA=", "too long"}, {"BYTES", "!", "base64"},
		{"DATE", "2023-02-29", "not a date"}, {"TIME(3)", "24:00:00", "not a time"}, {"TIME(9)", "01:02:03.0001", "milliseconds"},
		{"TIMESTAMP(1)", "2024-01-02T03:04:05.12", "fractional digits"}, {"TIMESTAMP", "2024-01-02T03:04:05Z", "time zone"},
		{"TIMESTAMP(6)", "+999999-01-01T00:00:00", "out of range"}, {"BOOLEAN", "2", "neither"},
	} {
		_, err := value.Parse(typeOf(t, c[0]), c[1])
		Refused(t, err, c[2])
	}
	for _, c := range [][3]string{
		{"INT", "+1.20e2", "120"}, {"DECIMAL(4,2)", "-.5", "-0.50"}, {"DECIMAL(2,2)", "0e9", "0.00"},
		{"TIMESTAMP_LTZ", "2024-01-02 03:04+05:30", "2024-01-01T21:34:00Z"},
	} {
		if typ := typeOf(t, c[0]); value.Format(typ, parse(t, typ, c[1])) != c[2] {
			t.Errorf("%s is read as %s", c[1], value.Format(typ, parse(t, typ, c[1])))
		}
	}
}

func TestTruncatedBoundsStillEnclose(t *testing.T) {
	for _, c := range []struct {
		kind           schema.Kind
		text, min, max string
	}{
		{schema.VarChar, "ab", "ab", "ab"},
		{schema.VarChar, "日本語", "日本", "日札"},
		{schema.VarChar, "a\uD7FFz", "a\uD7FF", "a\uE000"},
		{schema.VarChar, "a\U0010FFFFz", "a\U0010FFFF", "b"},
		{schema.VarBinary, "a\xffz", "a\xff", "b"},
		{schema.VarBinary, "\xff\xffz", "", ""},
	} {
		d := value.Datum{Bytes: []byte(c.text)}
		got := value.Summary{Min: d, Max: d}.Truncate(c.kind, 2)
		if string(got.Min.Bytes) != c.min || string(got.Max.Bytes) != c.max || got.Max.Null != (c.max == "") {
			t.Errorf("%q is cut to %q and %q", c.text, got.Min.Bytes, got.Max.Bytes)
		}
	}
}

func TestCastsThatOverflow(t *testing.T) {
	for _, c := range [][4]string{
		{"INT", "300", "TINYINT", "44"}, {"DOUBLE", "1.0E20", "INT", "2147483647"}, {"DOUBLE", "NaN", "BIGINT", "0"},
		{"DOUBLE", "-1.0E20", "SMALLINT", "0"}, {"DECIMAL(5,2)", "99.95", "DECIMAL(3,1)", "null"},
	} {
		from, to := typeOf(t, c[0]), typeOf(t, c[2])
		if got, err := value.Cast(from, to)(parse(t, from, c[1])); !errors.Is(err, value.ErrOverflow) || value.Format(to, got) != c[3] {
			t.Errorf("%s as %s is %s with the error %v", c[1], c[2], value.Format(to, got), err)
		}
	}
}
