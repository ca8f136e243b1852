package rowio

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
)

var formatsByExtension = map[string]string{
	".csv": CSV, ".tsv": CSV,
	".jsonl": JSON, ".ndjson": JSON, ".json": JSON,
	".parquet": Parquet,
}

// foreignFormats would otherwise be refused as garbled CSV.
var foreignFormats = []struct{ magic, what string }{
	{"PK\x03\x04", "a zip archive or a workbook; save it as CSV"},
	{"\xD0\xCF\x11\xE0", "a workbook; save it as CSV"},
	{"\x28\xB5\x2F\xFD", "compressed with zstd; pipe it through zstd -dc"},
	{"\xFD7zXZ\x00", "compressed with xz; pipe it through xz -dc"},
	{"BZh91AY&SY", "compressed with bzip2; pipe it through bzip2 -dc"},
	{"\x1f\x8b", "gzipped twice; pipe it through gzip -dc"},
	{"Obj\x01", "Avro; convert it to Parquet"},
	{"ARROW1\x00", "Arrow; convert it to Parquet"},
	{"\xFF\xFF\xFF\xFF", "Arrow; convert it to Parquet"},
}

// unwrap takes off gzip and a text encoding, and tells the format by the file's name or else its contents.
func (in *Input) unwrap(name string) error {
	in.bytes = bufio.NewReaderSize(in.counter, readSize)
	name = strings.ToLower(name)
	if startsWith(in.bytes, "\x1f\x8b") {
		unzipped, err := gzip.NewReader(in.bytes)
		if err != nil {
			return explainGzip(err)
		}
		in.bytes = bufio.NewReaderSize(gzipReader{unzipped}, readSize)
		name = strings.TrimSuffix(name, ".gz")
		in.zipped = true
	}
	if _, err := in.bytes.Peek(1); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	in.isTSV = filepath.Ext(name) == ".tsv"
	if in.dialect.Format == "" {
		in.dialect.Format = formatsByExtension[filepath.Ext(name)]
	}
	// The byte 0x15 starts a page or the footer. It tells Parquet from CSV whose first column is named PAR1.
	if in.dialect.Format == Parquet || startsWith(in.bytes, "PAR1\x15") {
		in.dialect.Format = Parquet
		return nil
	}
	for _, foreign := range foreignFormats {
		if startsWith(in.bytes, foreign.magic) {
			return fmt.Errorf("it is %s", foreign.what)
		}
	}
	in.bytes = decodeText(in.bytes, in.dialect.Encoding)
	start, err := in.peekText()
	in.Empty = len(start) == 0 && errors.Is(err, io.EOF)
	if err != nil && !in.Empty {
		return err
	}
	if in.dialect.Format == "" {
		in.dialect.Format = CSV
		if bytes.IndexAny(start, "{[") == 0 {
			in.dialect.Format = JSON
		}
	}
	return nil
}

// peekText waits for something other than white space, as far as the buffer goes.
func (in *Input) peekText() (start []byte, err error) {
	for seen := 0; len(start) == 0 && seen < in.bytes.Size(); seen = in.bytes.Buffered() {
		if _, err := in.bytes.Peek(seen + 1); err != nil {
			return nil, err
		}
		start = bytes.TrimSpace(peekBuffered(in.bytes))
	}
	return start, nil
}

// peekBuffered returns the start of a stream, without waiting for more than its first byte.
func peekBuffered(r *bufio.Reader) []byte {
	_, _ = r.Peek(1)
	start, _ := r.Peek(r.Buffered())
	return start
}

// startsWith waits for no more bytes than it takes to tell.
func startsWith(r *bufio.Reader, prefix string) bool {
	for i := range len(prefix) {
		if start, err := r.Peek(i + 1); err != nil || start[i] != prefix[i] {
			return false
		}
	}
	return true
}

// gzipReader names gzip in its errors, which would else pass for faults of the text within.
type gzipReader struct{ unzipped *gzip.Reader }

func (g gzipReader) Read(p []byte) (int, error) {
	n, err := g.unzipped.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = explainGzip(err)
	}
	return n, err
}

func explainGzip(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("its gzip data is cut short")
	}
	return fmt.Errorf("its gzip data cannot be read: %w", err)
}
