package spec

import (
	"math"
	"slices"
)

// DeltaEncodingKey is the option that says whether the table's other clients read Parquet's delta encodings.
const DeltaEncodingKey = "tamp.parquet.delta-encoding"

// FileOptions say how data files are named and written.
type FileOptions struct {
	DataDirectory                        string
	DataPrefix, ChangelogPrefix          string
	CompressionInSuffix, IndexBesideData bool
	Compression                          string
	ZstdLevel                            int
	TargetFileSize, RowGroupSize         int64
	TargetFileRows                       int64
	ThinFiles                            bool
	StatsMode                            string
	StatsColumns                         int
	// DeltaEncoding is "auto", "true" or "false". Only "false" changes what is written.
	DeltaEncoding string
	// PageRows and PageSize limit a page, unless they are zero.
	PageRows      int
	PageSize      int64
	BloomMaxBytes int

	denseStats string // "true", "false", or empty if it is not set
	styles     fileStyles
}

// HasOldClients reports whether files must suit Paimon before 1.0.1.
func (o *FileOptions) HasOldClients() bool { return o.DeltaEncoding == "false" }

// DenseStats reports whether manifests leave out the columns that have no statistics.
// Paimon 0.9.0 and earlier would then take the bounds of one column for another's, and skip files that match.
func (o *FileOptions) DenseStats() bool {
	return o.denseStats == "true" || o.denseStats == "" && !o.HasOldClients()
}

func (o *FileOptions) table() []Option {
	return slices.Concat(o.generalTable(), o.styleTable())
}

func (o *FileOptions) generalTable() []Option {
	return []Option{
		{"target-file-size", "(128 mb; 256 mb without a key)", Anytime, "Size at which a data file ends.", size(&o.TargetFileSize)},
		{"target-file-row-num", unset, Anytime, "Rows at which a data file ends.", integer(&o.TargetFileRows, 1, math.MaxInt64)},
		{"file.block-size", "(128 mb)", Anytime, "Upper limit on a row group. tamp writes smaller ones when its memory budget calls for it.", size(&o.RowGroupSize)},
		{"file.compression", "zstd", Anytime, "`zstd`, `snappy`, `gzip`, `lz4` or `none`.", compression(&o.Compression)},
		{"file.compression.zstd-level", "1", Anytime, "Effort of zstd.", integer(&o.ZstdLevel, math.MinInt32, noLimit)},
		{DeltaEncodingKey, "auto", Anytime, "Whether integers may be stored as deltas, which Paimon before 1.0.1 cannot read. `auto` is `false` once the table's history shows such a client.", choice(&o.DeltaEncoding, "auto", "true", "false")},
		{"file.suffix.include.compression", "false", Anytime, "Put the compression in file names.", boolean(&o.CompressionInSuffix)},
		{"data-file.prefix", "data-", Anytime, "Start of data file names.", text(&o.DataPrefix)},
		{"changelog-file.prefix", "changelog-", Anytime, "Start of changelog file names.", text(&o.ChangelogPrefix)},
		{"data-file.path-directory", unset, Fixed, "A directory between the table and its partitions.", text(&o.DataDirectory)},
		{"index-file-in-data-file-dir", "false", Fixed, "Keep index files in the bucket's directory.", boolean(&o.IndexBesideData)},
		{"data-file.thin-mode", "false", Anytime, "Leave out the `_KEY_` copies of key columns.", boolean(&o.ThinFiles)},
		{"metadata.stats-mode", "truncate(16)", Anytime, "Column statistics in manifests: `none`, `counts`, `truncate(n)` or `full`.", text(&o.StatsMode)},
		{"metadata.stats-keep-first-n-columns", "-1", Anytime, "Keep statistics only for this many columns.", integer(&o.StatsColumns, -1, noLimit)},
		{"metadata.stats-dense-store", "(true, unless the table has old clients)", Anytime, "Leave columns without statistics out of manifests. Paimon 0.9.0 and earlier misread that, so it is off when `" + DeltaEncodingKey + "` is.", choice(&o.denseStats, "true", "false")},
	}
}
