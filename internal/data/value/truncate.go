package value

import (
	"bytes"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/schema"
)

// Truncate shortens the bounds of a text or binary column to n characters or
// bytes, so that they still enclose every value. With n = 2, "apple" to
// "pear" becomes "ap" to "pf". If there is no such maximum, both bounds become unknown.
func (s Summary) Truncate(kind schema.Kind, n int) Summary {
	if s.Max.Null || !kind.IsText() && !kind.IsBinary() {
		return s
	}
	s.Min.Bytes = prefix(kind, s.Min.Bytes, n)
	if cut := prefix(kind, s.Max.Bytes, n); len(cut) < len(s.Max.Bytes) {
		s.Max.Bytes = successor(kind, cut)
		if s.Max.Bytes == nil {
			s.Min, s.Max = Null, Null
		}
	}
	return s
}

// prefix returns the first n characters of text, or bytes of binary.
func prefix(kind schema.Kind, b []byte, n int) []byte {
	if len(b) <= n || kind.IsBinary() {
		return b[:min(n, len(b))]
	}
	end := 0
	for ; n > 0 && end < len(b); n-- {
		_, size := utf8.DecodeRune(b[end:])
		end += size
	}
	return b[:end]
}

// successor returns a value above everything that starts with b, or nil.
func successor(kind schema.Kind, b []byte) []byte {
	const lastBeforeSurrogates, firstAfterSurrogates = 0xD7FF, 0xE000
	for len(b) > 0 {
		last, size := utf8.DecodeLastRune(b)
		if kind.IsBinary() || size == 1 && last == utf8.RuneError {
			if b[len(b)-1] < 0xFF {
				return append(bytes.Clone(b[:len(b)-1]), b[len(b)-1]+1)
			}
			b = b[:len(b)-1]
			continue
		}
		b = b[:len(b)-size]
		if last == lastBeforeSurrogates {
			return utf8.AppendRune(bytes.Clone(b), firstAfterSurrogates)
		}
		if last < utf8.MaxRune {
			return utf8.AppendRune(bytes.Clone(b), last+1)
		}
	}
	return nil
}
