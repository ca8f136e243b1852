package rowio

import (
	"bufio"
	"fmt"
	"io"
	"sync/atomic"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\uFEFF"
	encodingHint  = "it is not UTF-8; name the file's encoding with --encoding, such as windows-1252"
)

// decodeText returns UTF-8 without a byte-order mark. What the file itself shows overrides the given name.
func decodeText(r *bufio.Reader, name string) (*bufio.Reader, error) {
	var decoding encoding.Encoding
	switch start := peekBuffered(r); {
	case startsWith(r, byteOrderMark):
	case startsWith(r, "\xFF\xFE\x00\x00"), startsWith(r, "\x00\x00\xFE\xFF"):
		decoding = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case startsWith(r, "\xFF\xFE"), len(start) >= 2 && start[0] != 0 && start[1] == 0:
		decoding = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case startsWith(r, "\xFE\xFF"), len(start) >= 2 && start[0] == 0 && start[1] != 0:
		decoding = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case name != "":
		var err error
		if decoding, err = htmlindex.Get(name); err != nil {
			return nil, fmt.Errorf("the encoding %q is unknown", name)
		}
	}
	// Go's own decoder would turn bad UTF-8 into replacement characters, and hide it.
	if decoding != nil && decoding != unicode.UTF8 {
		r = bufio.NewReaderSize(decoding.NewDecoder().Reader(r), readSize)
	}
	for startsWith(r, byteOrderMark) {
		_, _ = r.Discard(len(byteOrderMark))
	}
	return r, nil
}

type countingReader struct {
	reader io.Reader
	count  atomic.Int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.reader.Read(p)
	c.count.Add(int64(n))
	return n, err
}
