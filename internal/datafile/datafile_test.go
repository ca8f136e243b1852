package datafile_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// drawRows returns rows for the columns "k INT, n BIGINT, s STRING", in the order of their keys.
func drawRows(t *rapid.T, kinds ...int) []string {
	count := rapid.SampledFrom([]int{1, 2, 30, 300}).Draw(t, "rows")
	key := rapid.IntRange(-500, 500).Draw(t, "first key")
	numbers := rapid.OneOf(rapid.Just(null), rapid.Map(rapid.Int64(), func(n int64) string { return fmt.Sprint(n) }))
	texts := rapid.OneOf(rapid.Just(null), rapid.StringMatching("[a-c]{1,5}"))
	return Each(count, func(int) string {
		key += rapid.IntRange(1, 9).Draw(t, "gap")
		sequence := rapid.IntRange(0, 1000).Draw(t, "sequence")
		kind := rapid.SampledFrom(kinds).Draw(t, "kind")
		return fmt.Sprintf("%d,%d,%d,%s,%s", sequence, kind, key, numbers.Draw(t, "n"), texts.Draw(t, "s"))
	})
}

func drawBucket(t *rapid.T, tb testing.TB) *bucket {
	return newBucket(tb, "k INT, n BIGINT, s STRING",
		"file.compression="+rapid.SampledFrom([]string{"zstd", "snappy", "none"}).Draw(t, "compression"),
		fmt.Sprint("data-file.thin-mode=", rapid.Bool().Draw(t, "thin")),
		fmt.Sprint("parquet.page.row.count.limit=", rapid.SampledFrom([]int{7, 50, 1000}).Draw(t, "page")))
}

// checkFile compares a keyed file, and all that its manifest entry says, with the rows that it should have.
func (b *bucket) checkFile(f *manifest.File, rows []string) {
	b.t.Helper()
	Same(b.t, b.read(f), rows)

	summaries := slices.Repeat([]value.Summary{value.Empty}, len(b.Fields))
	var retracts int64
	for _, row := range rows {
		texts := strings.Split(row, ",")
		for position, i := range b.Columns() {
			typ := b.Fields[i].Type
			summaries[i].Include(typ.Kind, b.parse(typ, texts[position]))
		}
		if kind := texts[1]; kind == "1" || kind == "3" { // -U or -D
			retracts++
		}
	}
	Same(b.t, b.statistics(f), Each(len(b.Table.Schema.Fields), func(i int) string {
		return formatSummary(b.Fields[i].Type, summaries[i])
	}))

	stored, err := b.Store.Get(b.t.Context(), b.Path(f.Name))
	OK(b.t, err)
	sequences := summaries[b.Sequence]
	minKey := value.EncodeRow(b.Table.KeyTypes, []value.Datum{summaries[0].Min})
	maxKey := value.EncodeRow(b.Table.KeyTypes, []value.Datum{summaries[0].Max})
	const entry = "%d bytes, %d retracts, sequence numbers %d..%d, keys %x..%x"
	got := fmt.Sprintf(entry, f.Size, *f.Retracts, f.MinSequence, f.MaxSequence, f.MinKey, f.MaxKey)
	want := fmt.Sprintf(entry, len(stored), retracts, sequences.Min.Int(), sequences.Max.Int(), minKey, maxKey)
	Same(b.t, []string{got}, []string{want})
}

func TestARunIsReadBackAndDescribedHoweverItIsCut(t *testing.T) {
	Check(t, 40, func(t *rapid.T, tb testing.TB) {
		b := drawBucket(t, tb)
		rows := drawRows(t, 0, 1, 2, 3)
		w := b.newWriter()
		var want [][]string // the rows of each file
		fileStart := 0
		for from := 0; from < len(rows); {
			to := rapid.IntRange(from+1, len(rows)).Draw(t, "end of the row group")
			b.addRows(w, rows[from:to]...)
			if to == len(rows) || rapid.Bool().Draw(t, "end of the file") {
				OK(tb, w.EndFile())
				want = append(want, rows[fileStart:to])
				fileStart = to
			}
			from = to
		}
		files, err := w.Close()
		OK(tb, err)
		if len(files) != len(want) {
			t.Fatalf("got %d files, want %d", len(files), len(want))
		}
		for i, f := range files {
			b.checkFile(f, want[i])
		}
	})
}

func TestACopiedRangeIsReadBackAndDescribed(t *testing.T) {
	var copiedBytes int64
	Check(t, 40, func(t *rapid.T, tb testing.TB) {
		b := drawBucket(t, tb)
		rows := drawRows(t, 0, 2) // Copy takes no retracts.
		source, err := b.Open(tb.Context(), b.write(rows...))
		OK(tb, err)
		defer source.Close()
		from := rapid.IntRange(0, len(rows)-1).Draw(t, "from")
		to := len(rows) - rapid.IntRange(0, len(rows)-from-1).Draw(t, "rows left out at the end")

		w := b.newWriter()
		b.addGroup(w, func(group *datafile.Group, _, i int) error {
			return group.Copy(i, source, int64(from), int64(to), 5)
		})
		files, err := w.Close()
		OK(tb, err)
		b.checkFile(files[0], rows[from:to])
		copiedBytes += w.Copied()
	})
	if copiedBytes == 0 {
		t.Error("no page was copied as it is stored")
	}
}

func TestTheFilesOfAnAppendTableAreNumberedInTurn(t *testing.T) {
	b := newBucket(t, "s STRING", "key=", "bucket=-1")
	w := b.NewWriter(t.Context(), datafile.Target{Prefix: "data-", FirstSequence: 10}, b.Columns())
	b.addRows(w, "b", "a", "b")
	OK(t, w.EndFile())
	b.addRows(w, "c")
	files, err := w.Close()
	OK(t, err)
	got := Each(len(files), func(i int) string {
		return fmt.Sprint(files[i].MinSequence, files[i].MaxSequence, b.read(files[i]))
	})
	Same(t, got, []string{"10 12 [b a b]", "13 13 [c]"})
}

func TestAbortRemovesEveryFileEvenAfterClose(t *testing.T) {
	b := newBucket(t, "k INT")
	w := b.newWriter()
	b.addRows(w, "0,0,1")
	OK(t, w.EndFile())
	b.addRows(w, "1,0,2")
	files, err := w.Close()
	OK(t, err)
	existing := func() []string {
		return Each(len(files), func(i int) string { return fmt.Sprint(b.exists(b.Path(files[i].Name))) })
	}
	Same(t, existing(), []string{"true", "true"})
	w.Abort()
	Same(t, existing(), []string{"false", "false"})
}

func TestStatisticsFollowTheOptions(t *testing.T) {
	for _, c := range []struct {
		settings string
		want     []string // of k, s and n
		// listed is the columns that the entry names, if it leaves any out.
		listed string
	}{
		{"metadata.stats-mode=full", []string{"1..2, 0", "apple..pear, 0", "5..5, 1"}, "all"},
		{"metadata.stats-mode=truncate(2)", []string{"1..2, 0", "ap..pf, 0", "5..5, 1"}, "all"},
		{"metadata.stats-mode=counts", []string{"1..2, 0", "?, 0", "?, 1"}, "all"},
		{"metadata.stats-mode=none", []string{"1..2, 0", "?, ?", "?, ?"}, "[]"},
		{"fields.s.stats-mode=none", []string{"1..2, 0", "?, ?", "5..5, 1"}, "[k n]"},
		{"fields.s.stats-mode=none metadata.stats-dense-store=false", []string{"1..2, 0", "?, ?", "5..5, 1"}, "all"},
		{"metadata.stats-keep-first-n-columns=2", []string{"1..2, 0", "apple..pear, 0", "?, ?"}, "[k s]"},
	} {
		t.Run(c.settings, func(t *testing.T) {
			b := newBucket(t, "k INT, s STRING, n INT", strings.Fields(c.settings)...)
			f := b.write("0,0,1,pear,null", "1,0,2,apple,5")
			Same(t, b.statistics(f), c.want)
			listed := "all"
			if f.StatsColumns != nil {
				listed = fmt.Sprint(*f.StatsColumns)
			}
			Same(t, []string{listed}, []string{c.listed})
		})
	}
}

func TestAnOldFileIsReadUnderTheNewSchema(t *testing.T) {
	integer := schema.Type{Kind: schema.Int}
	for _, c := range []struct {
		name       string
		changes    []schema.Change
		row        string
		statistics []string
	}{
		{
			"an added column is null", []schema.Change{schema.AddColumn(schema.Field{Name: "c", Type: integer})},
			"7,0,1,20,30,null", []string{"1..1, 0", "20..20, 0", "30..30, 0", "?, 1"},
		},
		{
			"a dropped column is left out", []schema.Change{schema.DropColumn("a")},
			"7,0,1,30", []string{"1..1, 0", "30..30, 0"},
		},
		{
			"a new column with an old name is null",
			[]schema.Change{schema.DropColumn("a"), schema.AddColumn(schema.Field{Name: "a", Type: integer})},
			"7,0,1,30,null", []string{"1..1, 0", "30..30, 0", "?, 1"},
		},
		{
			"columns that swap names keep their values",
			[]schema.Change{schema.RenameColumn("a", "c"), schema.RenameColumn("b", "a"), schema.RenameColumn("c", "b")},
			"7,0,1,20,30", []string{"1..1, 0", "20..20, 0", "30..30, 0"},
		},
		{
			"a retyped column is cast and loses its statistics",
			[]schema.Change{schema.RetypeColumn("a", schema.Type{Kind: schema.Decimal, Precision: 20, Scale: 2})},
			"7,0,1,20.00,30", []string{"1..1, 0", "?, ?", "30..30, 0"},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			old := newBucket(t, "k INT, a INT, b INT")
			f := old.write("7,0,1,20,30")
			b := old.altered(c.changes...)
			Same(t, b.read(f), []string{c.row})
			Same(t, b.statistics(f), c.statistics)
		})
	}
}

func TestOnlyAStrictReaderRefusesAValueThatOverflowsItsNewType(t *testing.T) {
	old := newBucket(t, "k INT, n INT")
	f := old.write("0,0,1,300")
	b := old.altered(schema.RetypeColumn("n", schema.Type{Kind: schema.TinyInt}))
	Same(t, b.read(f), []string{"0,0,1,44"})

	r, err := b.Open(t.Context(), f)
	OK(t, err)
	defer r.Close()
	r.Strict = true
	Refused(t, r.Read(1, column.New(b.Fields[1].Type), 0, 1), f.Name+": column n")
}

func TestAFileThatContradictsItsEntryIsNotOpened(t *testing.T) {
	b := newBucket(t, "k INT")
	f := b.write("0,0,1", "1,0,2")
	for _, c := range []struct {
		damage func(*manifest.File)
		want   string
	}{
		{func(f *manifest.File) { f.Rows++ }, "it has 2 rows, and its manifest says 3"},
		{func(f *manifest.File) { f.Size-- }, "not a whole Parquet file"},
		{func(f *manifest.File) { f.MinKey = f.MaxKey }, "its keys are not within the range"},
		{func(f *manifest.File) { f.MaxKey = f.MinKey }, "its keys are not within the range"},
		{func(f *manifest.File) { f.MinKey = nil }, "its key range"},
	} {
		damaged := *f
		c.damage(&damaged)
		_, err := b.Open(t.Context(), &damaged)
		Refused(t, err, c.want)
		Refused(t, err, f.Name)
	}
}

func TestUnsupportedFilesAreRefused(t *testing.T) {
	const name = "data-0.parquet"
	for _, c := range []struct {
		file     manifest.File
		readable bool
		want     string
	}{
		{file: manifest.File{Name: "data-0.orc"}, want: "is not Parquet"},
		{file: manifest.File{Name: name, ExternalPath: new("elsewhere")}, want: "_EXTERNAL_PATH"},
		{file: manifest.File{Name: name, WriteColumns: &[]string{"k"}}, want: "_WRITE_COLS"},
		{file: manifest.File{Name: name, ExtraFiles: []string{"index"}}, readable: true, want: "file index"},
		{file: manifest.File{Name: name, EmbeddedIndex: &[]byte{1}}, readable: true, want: "file index"},
		{file: manifest.File{Name: name, FirstRowID: new(int64(0))}, readable: true, want: "_FIRST_ROW_ID"},
		{file: manifest.File{Name: name, UnknownField: "_NEW"}, readable: true, want: "_NEW"},
	} {
		if err := datafile.CheckReadable(&c.file); (err == nil) != c.readable {
			t.Errorf("%s: CheckReadable returned %v", c.want, err)
		}
		err := datafile.CheckRewritable(&c.file)
		Refused(t, err, c.want)
		if !errors.Is(err, schema.ErrUnsupported) {
			t.Errorf("%v is not ErrUnsupported", err)
		}
	}
}
