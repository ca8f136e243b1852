package parquet_test

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"regexp"
	"testing"

	"github.com/tamp-lake/tamp/internal/format/parquet"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

// sealsIn counts a file's seals, and those of them that are ASCII.
func sealsIn(file []byte) (all, ascii int) {
	for _, rest := range bytes.Split(file, []byte("\x08\xFE\xFF\x03\x05"))[1:] {
		all++
		if regexp.MustCompile(`^[[:ascii:]]{5}`).Match(rest) {
			ascii++
		}
	}
	return all, ascii
}

// releasedFile returns a data file as an earlier release stored it.
func releasedFile(t *testing.T) []byte {
	archive, err := zip.OpenReader("../../../integration/testdata/releases/1.zip")
	OK(t, err)
	defer archive.Close()
	names, err := fs.Glob(archive, "append/*/bucket-0/*.parquet")
	OK(t, err)
	data, err := fs.ReadFile(archive, names[0])
	OK(t, err)
	return data
}

func TestTheSealsOfAnEarlierReleaseAreStillChecked(t *testing.T) {
	_, err := open(bytes.Replace(releasedFile(t), []byte("tamp version"), []byte("damp version"), 1))
	Refused(t, err, "fails its checksum")
}

// polars reads no file with a seal that is not UTF-8.
func TestCopiedPagesGetSealsInASCII(t *testing.T) {
	released := releasedFile(t)
	if all, ascii := sealsIn(released); all == ascii {
		t.Fatal("the source has no seal to renew")
	}
	source, err := open(released)
	OK(t, err)
	fields, err := source.Fields()
	OK(t, err)
	fields = fields[:1]
	var out bytes.Buffer
	format := parquet.NewFormat(fields, parquet.NewCodec("zstd", 1))
	w := parquet.NewWriter(&out, format)
	group := format.NewGroup()
	reader, err := source.Column(fields[0].Name, fields[0].Type)
	OK(t, err)
	copied, err := group.Copy(0, reader, 0, source.Rows(), func(int64, int64) error { return nil })
	OK(t, err)
	OK(t, w.AddGroup(group))
	OK(t, w.Close())
	if all, ascii := sealsIn(out.Bytes()); copied == 0 || all < 4 || ascii != all {
		t.Errorf("%d bytes were copied, and %d of %d seals are ASCII", copied, ascii, all)
	}

	result, err := open(out.Bytes())
	OK(t, err)
	reader, err = result.Column(fields[0].Name, fields[0].Type)
	OK(t, err)
	OK(t, reader.Verify())
}
