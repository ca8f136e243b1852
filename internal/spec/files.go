package spec

import "math"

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
	ThinFiles, DenseStats                bool
	StatsMode                            string
	StatsColumns                         int
	// DeltaEncoding is "auto", "true" or "false". Only "false" changes what is written.
	DeltaEncoding string
}

func (o *FileOptions) table() []Option {
	return []Option{
		{"target-file-size", "(128 mb; 256 mb without a key)", Anytime, "Size at which a data file ends.", size(&o.TargetFileSize)},
		{"target-file-row-num", unset, Anytime, "Rows at which a data file ends.", integer(&o.TargetFileRows, 1, math.MaxInt64)},
		{"file.block-size", "128 mb", Anytime, "Upper limit on a row group. tamp writes smaller ones when its memory budget calls for it.", size(&o.RowGroupSize)},
		{"file.compression", "zstd", Anytime, "`zstd`, `snappy`, `gzip`, `lz4` or `none`.", choice(&o.Compression, "zstd", "snappy", "gzip", "lz4", "lz4_raw", "none", "uncompressed")},
		{"file.compression.zstd-level", "1", Anytime, "Effort of zstd.", integer(&o.ZstdLevel, math.MinInt32, 22)},
		{DeltaEncodingKey, "auto", Anytime, "Whether integers may be stored as deltas, which Paimon before 1.0.1 cannot read. `auto` is `false` once the table's history shows such a client.", choice(&o.DeltaEncoding, "auto", "true", "false")},
		{"file.suffix.include.compression", "false", Anytime, "Put the compression in file names.", boolean(&o.CompressionInSuffix)},
		{"data-file.prefix", "data-", Anytime, "Start of data file names.", text(&o.DataPrefix)},
		{"changelog-file.prefix", "changelog-", Anytime, "Start of changelog file names.", text(&o.ChangelogPrefix)},
		{"data-file.path-directory", unset, Fixed, "A directory between the table and its partitions.", text(&o.DataDirectory)},
		{"index-file-in-data-file-dir", "false", Fixed, "Keep index files in the bucket's directory.", boolean(&o.IndexBesideData)},
		{"data-file.thin-mode", "false", Anytime, "Leave out the `_KEY_` copies of key columns.", boolean(&o.ThinFiles)},
		{"metadata.stats-mode", "truncate(16)", Anytime, "Column statistics in manifests: `none`, `counts`, `truncate(n)` or `full`.", text(&o.StatsMode)},
		{"metadata.stats-keep-first-n-columns", "-1", Anytime, "Keep statistics only for this many columns.", integer(&o.StatsColumns, -1, noLimit)},
		{"metadata.stats-dense-store", "true", Anytime, "Leave columns without statistics out of manifests.", boolean(&o.DenseStats)},
	}
}
