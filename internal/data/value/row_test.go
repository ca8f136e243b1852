package value_test

import (
	"testing"

	"github.com/tamp-lake/tamp/internal/data/value"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

func FuzzBinaryRows(f *testing.F) {
	fields, err := schema.ParseColumns(`s STRING, w DECIMAL(38,4), t TIMESTAMP(9), u TIMESTAMP(6), y BYTES, b BOOLEAN, i TINYINT, f FLOAT,
		n DECIMAL(5,2), d DATE, c TIME(3), m TIMESTAMP(3), l BIGINT, a ARRAY<INT>`)
	OK(f, err)
	var all []schema.Type
	for i, field := range fields {
		all = append(all, field.Type)
		f.Add(uint8(i), uint8(1), value.EncodeRow(all[i:], []value.Datum{{Num: value.Wide(-7), Bytes: []byte("more than a slot")}}))
	}
	f.Add(uint8(0), uint8(len(all)), value.EncodeRow(all, make([]value.Datum, len(all))))
	f.Fuzz(func(t *testing.T, first, n uint8, row []byte) {
		types := all[int(first)%len(all):]
		types = types[:min(int(n), len(types))]
		order := value.CompareRows(types, row, row)
		values, err := value.DecodeRow(types, row)
		if err != nil {
			return
		}
		for i, d := range values {
			value.Format(types[i], d)
		}
		if again := value.EncodeRow(types, values); order != 0 || value.CompareRows(types, row, again) != 0 {
			t.Fatalf("%x becomes %x", row, again)
		}
	})
}
