package table_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	arrowfile "github.com/apache/arrow-go/v18/parquet/file"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

func footerOf(t *testing.T, x *Table, f *manifest.File) *arrowfile.Reader {
	data, err := x.Store().Get(t.Context(), "bucket-0/"+f.Name)
	OK(t, err)
	reader, err := arrowfile.NewParquetReader(bytes.NewReader(data))
	OK(t, err)
	return reader
}

// styleOf describes how a file stores a leaf column, as another library sees it.
func styleOf(t *testing.T, x *Table, f *manifest.File, path string) string {
	meta := footerOf(t, x, f).MetaData()
	chunk, err := meta.RowGroup(0).ColumnChunk(meta.Schema.ColumnIndexByName(path))
	OK(t, err)
	style := strings.ToLower(chunk.Compression().String())
	if chunk.HasDictionaryPage() {
		style += " dictionary"
	}
	if chunk.BloomFilterOffset() > 0 {
		style += " bloom"
	}
	return style
}

// statsOf names the columns that have statistics in a file's entry.
func statsOf(f *manifest.File) string {
	if f.StatsColumns == nil {
		return "all"
	}
	return fmt.Sprint(*f.StatsColumns)
}

func lastChangelog(t *testing.T, x *Table) *manifest.File {
	entries, err := x.Log().Changelog(t.Context(), x.Head().Snapshot)
	OK(t, err)
	return entries[0].File
}

func TestCompressionAndStatisticsByLevelAndForChangelogs(t *testing.T) {
	for _, c := range []struct {
		options []string
		// want has the data file and the changelog of a write, and then those of a full compaction.
		want []string
	}{
		{[]string{"file.compression.per.level=0:lz4, 5:gzip", "metadata.stats-mode.per.level=0:none"},
			[]string{"lz4_raw []", "lz4_raw []", "gzip all", "gzip all"}},
		{[]string{"file.compression.per.level.0=none", "metadata.stats-mode.per.level.5=none", "fields.v.stats-mode=full"},
			[]string{"uncompressed all", "uncompressed all", "zstd [v]", "zstd [v]"}},
		{[]string{"file.compression.per.level=0:lz4", "changelog-file.compression=snappy", "changelog-file.stats-mode=none"},
			[]string{"lz4_raw all", "snappy []", "zstd all", "snappy []"}},
		{[]string{"parquet.compression=GZIP", "file.compression.per.level=0:lz4", "changelog-file.compression=snappy"},
			[]string{"gzip all", "gzip all", "gzip all", "gzip all"}},
	} {
		var got []string
		for _, producer := range []string{"input", "full-compaction"} {
			x := New(t, "k INT, v INT", append(c.options, "write-only=true", "changelog-producer="+producer)...)
			x.Commit("1,1")
			if producer != "input" {
				x.Commit("1,2")
				x.Full()
			}
			for _, f := range []*manifest.File{x.Files()[0], lastChangelog(t, x)} {
				got = append(got, styleOf(t, x, f, "v")+" "+statsOf(f))
			}
			x.ExpectClean()
		}
		if fmt.Sprint(got) != fmt.Sprint(c.want) {
			t.Errorf("with %v, got %q", c.options, got)
		}
	}
}

func TestParquetOptionsHoldThroughACompactionThatCopiesPages(t *testing.T) {
	paths := []string{"_KEY_k", "k", "s", "a.list.element"}
	for options, want := range map[string]string{
		"parquet.bloom.filter.enabled=false":                                            "zstd, zstd, zstd dictionary, zstd dictionary",
		"parquet.bloom.filter.enabled=true parquet.bloom.filter.enabled#s=false":        "zstd bloom, zstd bloom, zstd dictionary, zstd dictionary bloom",
		"parquet.bloom.filter.enabled#_KEY_k=true parquet.bloom.filter.enabled#no=true": "zstd bloom, zstd bloom, zstd dictionary, zstd dictionary",
		"parquet.bloom.filter.expected.ndv#a.list.element=9":                            "zstd, zstd, zstd dictionary, zstd dictionary bloom",
		"parquet.enable.dictionary=false parquet.enable.dictionary#s=true":              "zstd, zstd, zstd dictionary, zstd",
		"parquet.compression#s=snappy":                                                  "zstd, zstd, snappy dictionary, zstd dictionary",
	} {
		x := New(t, "k INT, s STRING, a ARRAY<BIGINT>", "write-only=true", "tamp.page-copy.min-size=1b")
		rows := Each(2000, func(i int) string { return fmt.Sprintf(`%d,"s%d",[%d]`, i, i%3, i%2*1e15) })
		x.Commit(rows[:1000]...)
		x.Commit(rows[1000:]...)
		x = x.With(strings.Fields(options)...)
		x.Full()
		var got []string
		for _, path := range paths {
			got = append(got, styleOf(t, x, x.Files()[0], path))
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("with %s, got %q", options, got)
		}
		x.Expect(Each(2000, func(i int) string { return strings.ReplaceAll(rows[i], `"`, "") })...)
		x.ExpectClean()
	}
}

func TestLimitsOnPagesAndRowGroups(t *testing.T) {
	for options, want := range map[string]string{
		"parquet.page.size=1mb":                       "1 groups, 1 pages",
		"parquet.page.row.count.limit=1000":           "1 groups, 4 pages",
		"parquet.page.size=4000":                      "1 groups, 8 pages",
		"parquet.block.size=1 parquet.page.size=1mb":  "4000 groups, 1 pages",
		"parquet.block.size=1 file.block-size=128 mb": "1 groups, 1 pages",
	} {
		x := New(t, "v BIGINT", "key=", "bucket=-1")
		x.Commit(Each(4000, func(i int) string { return fmt.Sprint(i) })...)
		x = x.With(strings.SplitN(options, " ", 2)...)
		x.Compact(compactor.Options{Force: true})
		footer := footerOf(t, x, x.Files()[0])
		indexes, err := footer.GetPageIndexReader().RowGroup(0)
		OK(t, err)
		pages, err := indexes.GetOffsetIndex(0)
		OK(t, err)
		if got := fmt.Sprintf("%d groups, %d pages", footer.NumRowGroups(), len(pages.GetPageLocations())); got != want {
			t.Errorf("with %s, got %s", options, got)
		}
	}
}

func TestStatisticsAreNotDenseForOldClients(t *testing.T) {
	for options, want := range map[string]string{
		"tamp.parquet.delta-encoding=true":                                  "[k v]",
		"tamp.parquet.delta-encoding=false":                                 "all",
		"tamp.parquet.delta-encoding=false metadata.stats-dense-store=true": "[k v]",
	} {
		x := New(t, "k INT, a ARRAY<INT>, v INT", strings.Fields(options)...)
		x.Commit("1,[2],3")
		if got := statsOf(x.Files()[0]); got != want {
			t.Errorf("with %s, the statistics are of %s", options, got)
		}
	}
}

func TestABadOptionForFilesStopsOnlyWriters(t *testing.T) {
	for _, option := range []string{
		"parquet.compression=lzo", "parquet.compression#v=lzo", "file.compression.per.level=0:lzo", "file.compression.per.level=lz4",
		"metadata.stats-mode.per.level.x=none", "changelog-file.stats-mode=some", "parquet.bloom.filter.fpp#v=1", "parquet.block.size=0",
	} {
		s, err := schema.New(Define(t, "k INT, v INT", option))
		OK(t, err)
		_, err = spec.New(s)
		OK(t, err)
		_, err = spec.For(s, spec.Compacting)
		Refused(t, err, option)
		if key, _, _ := strings.Cut(option, "="); !spec.Known(key) {
			t.Errorf("%s is not known", key)
		}
	}
}
