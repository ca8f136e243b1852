package rowio

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"sync/atomic"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	byteOrderMark = "\uFEFF"
	replacement   = "\uFFFD"
	encodingHint  = "it is not UTF-8; name the file's encoding with --encoding, such as windows-1252"
)

var errUndecodable = errors.New("it has bytes that its encoding does not define; the file is damaged, or needs another --encoding")

// ParseEncoding reads a name from the WHATWG list.
func ParseEncoding(name string) (encoding.Encoding, error) {
	found, err := htmlindex.Get(name)
	if err != nil {
		return nil, errors.New("expected a name such as windows-1252, iso-8859-2, shift_jis or gbk")
	}
	return found, nil
}

// decodeText returns UTF-8 without a byte-order mark. What the file itself shows overrides the given encoding.
func decodeText(r *bufio.Reader, decoding encoding.Encoding) *bufio.Reader {
	switch start, _ := r.Peek(2); {
	case len(start) == 2 && start[0] != 0 && start[1] == 0:
		decoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case startsWith(r, byteOrderMark):
		decoding = nil
	case startsWith(r, "\xFF\xFE\x00\x00"):
		decoding = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case startsWith(r, "\x00\x00\xFE\xFF"):
		decoding = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case startsWith(r, "\xFF\xFE"):
		decoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case startsWith(r, "\xFE\xFF"), startsWith(r, "\x00") && !startsWith(r, "\x00\x00"):
		decoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	if decoding != nil && decoding != unicode.UTF8 { // UTF-8 is checked value by value.
		encoded, _ := decoding.NewEncoder().Bytes([]byte(replacement))
		r = bufio.NewReaderSize(transform.NewReader(r, strictDecoder{decoding.NewDecoder(), encoded}), readSize)
	}
	for startsWith(r, byteOrderMark) {
		_, _ = r.Discard(len(byteOrderMark))
	}
	return r
}

// strictDecoder fails where Go's decoders put the replacement character for bytes that they cannot read.
type strictDecoder struct {
	transform.Transformer
	// replacement is that character in the file's encoding, or empty if the encoding lacks it.
	replacement []byte
}

func (d strictDecoder) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	nDst, nSrc, err = d.Transformer.Transform(dst, src, atEOF)
	genuine := 0
	if len(d.replacement) > 0 {
		genuine = bytes.Count(src[:nSrc], d.replacement)
	}
	if bytes.Count(dst[:nDst], []byte(replacement)) > genuine {
		return bytes.Index(dst[:nDst], []byte(replacement)), nSrc, errUndecodable
	}
	return nDst, nSrc, err
}

// countingReader counts the bytes read. It also repeats its first error, which a Peek may have swallowed.
type countingReader struct {
	reader io.Reader
	count  atomic.Int64
	err    error
}

func (c *countingReader) Read(p []byte) (n int, err error) {
	if c.err == nil {
		n, c.err = c.reader.Read(p)
		c.count.Add(int64(n))
	}
	return n, c.err
}
