package rowio_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"
	"strings"
	"testing"

	arrowparquet "github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
	arrowschema "github.com/apache/arrow-go/v18/parquet/schema"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/rowio"
	"github.com/tamp-lake/tamp/internal/testkit/fuzztest"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

func TestFloat16(t *testing.T) {
	const path = "testdata/parquet/float16.parquet"
	columns, err := infer(path, dialect{})
	expect(t, path, columns, err, "coded FLOAT, plain FLOAT, split FLOAT")
	var want []string
	for _, v := range []string{"1.5", "-0.0", "65504.0", "5.9604645E-8", "-6.1035156E-5", "-Infinity", "NaN"} {
		want = append(want, v+","+v+","+v)
	}
	got, err := load(t, path, columns, dialect{})
	expect(t, path, got, err, strings.Join(want, "\n")+"\n\\N,,")
}

func TestINT96FarFromNow(t *testing.T) {
	for path, want := range map[string]string{
		"testdata/parquet/int96.parquet":    "1,+290000-12-30T23:00:00",
		"testdata/spark/far-future.parquet": "1,+290000-12-30T23:00:00\n2,+294247-01-10T04:00:54.775807\n3,-283229-05-10T07:59:59.999999",
	} {
		for _, columns := range []string{"k INT, at TIMESTAMP(6)", "k INT, at TIMESTAMP(9)"} {
			got, err := load(t, path, columns, dialect{})
			expect(t, path, got, err, want)
		}
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	OK(t, err)
	return data
}

// absent is a value of metadata that withFooter leaves out.
const absent = "absent"

// withFooter returns a file with its footer changed.
func withFooter(t *testing.T, data []byte, change func(*format.FileMetaData)) string {
	t.Helper()
	end := len(data) - 8
	start := end - int(binary.LittleEndian.Uint32(data[end:]))
	var meta format.FileMetaData
	OK(t, thrift.Unmarshal(new(thrift.CompactProtocol), data[start:end], &meta))
	change(&meta)
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), &meta)
	OK(t, err)
	footer = bytes.ReplaceAll(footer, []byte("\x18\x06"+absent), nil)
	return string(slices.Concat(data[:start], binary.LittleEndian.AppendUint32(footer, uint32(len(footer))))) + "PAR1"
}

func TestOddFooters(t *testing.T) {
	const row = "1,1000-01-01"
	bareKeys := []format.KeyValue{{Key: "a", Value: absent}, {Key: "b", Value: "c"}, {Key: "d", Value: absent}}
	for name, c := range map[string]struct {
		change func(*format.FileMetaData)
		want   string
	}{
		"no row count":          {func(m *format.FileMetaData) { m.NumRows = 0 }, row},
		"a wrong row count":     {func(m *format.FileMetaData) { m.NumRows = 2 }, "!hold 1 rows, not 2"},
		"the file's bare keys":  {func(m *format.FileMetaData) { m.KeyValueMetadata = bareKeys }, row},
		"a column's bare keys":  {func(m *format.FileMetaData) { m.RowGroups[0].Columns[1].MetaData.KeyValueMetadata = bareKeys }, row},
		"a bare key that tells": {func(m *format.FileMetaData) { m.KeyValueMetadata[0] = legacyCalendar }, "!legacy calendar"},
	} {
		path := save(t, "odd.parquet", withFooter(t, readFile(t, "testdata/spark/ancient.parquet"), c.change))
		got, err := load(t, path, "k INT, day DATE", dialect{})
		expect(t, name, got, err, c.want)
	}
}

var legacyCalendar = format.KeyValue{Key: "org.apache.spark.legacyDateTime", Value: absent}

func TestBrotliPagesThatShrinkToNothing(t *testing.T) {
	for _, path := range []string{"testdata/parquet/brotli-1.0.parquet", "testdata/parquet/brotli-2.0.parquet"} {
		got, err := load(t, path, "k INT, v STRING", dialect{})
		expect(t, path, got, err, "1,"+strings.Repeat("a", 20<<20))
	}
}

func TestABrotliPageThatClaimsTooMuchCostsNoMemory(t *testing.T) {
	data := readFile(t, "testdata/parquet/brotli-1.0.parquet")
	for size, want := range map[int32]string{1 << 30: "!the file is damaged", 1<<30 + 1: "!the limit of 1 GiB"} {
		// A copy of the last page, with the claim in its header, goes before the footer.
		var page []byte
		var footerAt int64
		changed := withFooter(t, data, func(m *format.FileMetaData) {
			chunk := &m.RowGroups[0].Columns[1].MetaData
			footerAt = chunk.DataPageOffset + chunk.TotalCompressedSize
			var header format.PageHeader
			OK(t, thrift.NewDecoder(new(thrift.CompactProtocol).NewReaderFromBytes(data[chunk.DataPageOffset:])).Decode(&header))
			header.UncompressedPageSize = size
			encoded, err := thrift.Marshal(new(thrift.CompactProtocol), &header)
			OK(t, err)
			page = slices.Concat(encoded, data[footerAt-int64(header.CompressedPageSize):footerAt])
			chunk.DataPageOffset = footerAt
			chunk.TotalCompressedSize = int64(len(page))
			chunk.TotalUncompressedSize = int64(size)
		})
		done := fuzztest.Frugal(t)
		_, err := load(t, save(t, "claim.parquet", changed[:footerAt]+string(page)+changed[footerAt:]), "k INT, v STRING", dialect{})
		expect(t, "a false claim", "", err, want)
		done()
	}
}

// repeatedFields returns three rows of this schema, as Protocol Buffers are stored:
//
//	repeated int32 numbers;
//	repeated group points { required int32 x; repeated int32 tags; }
//	optional group phones { repeated int32 phone; }
//	optional group lists (LIST) { repeated group bag { repeated int32 item; } }
func repeatedFields(t *testing.T) string {
	repeated := arrowparquet.Repetitions.Repeated
	optional := arrowparquet.Repetitions.Optional
	numbers := func(name string) arrowschema.Node { return arrowschema.NewInt32Node(name, repeated, -1) }
	group := func(name string, repetition arrowparquet.Repetition, fields ...arrowschema.Node) *arrowschema.GroupNode {
		return arrowschema.MustGroup(arrowschema.NewGroupNode(name, repetition, fields, -1))
	}
	root := group("schema", arrowparquet.Repetitions.Required,
		numbers("numbers"),
		group("points", repeated, arrowschema.NewInt32Node("x", arrowparquet.Repetitions.Required, -1), numbers("tags")),
		group("phones", optional, numbers("phone")),
		arrowschema.MustGroup(arrowschema.NewGroupNodeLogical("lists", optional,
			arrowschema.FieldList{group("bag", repeated, numbers("item"))}, arrowschema.NewListLogicalType(), -1)),
	)
	var out bytes.Buffer
	w := file.NewParquetWriter(&out, root)
	rows, err := w.AppendRowGroupChecked()
	OK(t, err)
	for _, leaf := range []struct {
		values     []int32
		defs, reps []int16
	}{
		{[]int32{1, 2, 3}, []int16{1, 1, 0, 1}, []int16{0, 1, 0, 0}},
		{[]int32{4, 5, 6}, []int16{1, 1, 0, 1}, []int16{0, 1, 0, 0}},
		{[]int32{7, 8}, []int16{2, 2, 1, 0, 1}, []int16{0, 2, 1, 0, 0}},
		{[]int32{9, 10}, []int16{2, 2, 0, 1}, []int16{0, 1, 0, 0}},
		{[]int32{11, 12}, []int16{3, 3, 2, 0, 1}, []int16{0, 2, 1, 0, 0}},
	} {
		chunk, err := rows.NextColumn()
		OK(t, err)
		_, err = chunk.(*file.Int32ColumnChunkWriter).WriteBatch(leaf.values, leaf.defs, leaf.reps)
		OK(t, err)
	}
	OK(t, w.Close())
	return out.String()
}

func TestRepeatedFieldsOutsideALIST(t *testing.T) {
	path := save(t, "proto.parquet", repeatedFields(t))
	columns, err := infer(path, dialect{})
	expect(t, path, columns, err,
		"numbers ARRAY<INT>, points ARRAY<ROW<x INT, tags ARRAY<INT>>>, phones ROW<phone ARRAY<INT>>, lists ARRAY<ROW<item ARRAY<INT>>>")
	got, err := convert(path, columnsOf(t, columns), dialect{}, rowio.JSON)
	expect(t, path, got, err,
		`{"numbers":[1,2],"points":[{"x":4,"tags":[7,8]},{"x":5,"tags":[]}],"phones":{"phone":[9,10]},"lists":[{"item":[11,12]},{"item":[]}]}
{"numbers":[],"points":[],"phones":null,"lists":null}
{"numbers":[3],"points":[{"x":6,"tags":[]}],"phones":{"phone":[]},"lists":[]}
`)
	// A row of one repeated field also suits a table that has the array alone.
	got, err = load(t, path, "phones ARRAY<INT>", dialect{SkipColumns: []string{"numbers", "points", "lists"}})
	expect(t, path, got, err, "\"[9,10]\"\n\\N\n[]")
}
