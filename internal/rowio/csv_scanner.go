package rowio

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tamp-lake/tamp/internal/base/limits"
	"github.com/tamp-lake/tamp/internal/data/column"
)

// maxCells leaves room, beside a table's columns, for _op and for those that are skipped.
const maxCells = 2 * limits.Columns

var (
	errOpenQuote      = errors.New("a quote is not closed")
	errTextAfterQuote = errors.New(`text follows a closing quote; a quote inside a field is written ""`)
)

type cell struct {
	text   string
	quoted bool
}

func (c cell) blank() bool { return strings.TrimSpace(c.text) == "" }

// csvScanner splits CSV. Unlike encoding/csv it tells "" from nothing, which is
// how empty text differs from null, and leaves line breaks inside quotes alone.
type csvScanner struct {
	reader    *bufio.Reader
	delimiter byte
	line      int64 // of the next byte, from 1
	afterCR   bool
	// spaced is whether a space follows each delimiter, as the header shows.
	spaced bool
	// size is the bytes read since the last record. Empty rows count, so that no input goes on for ever without one.
	size int64

	// escapes is as in Dialect. While it is empty, keptQuotedText says that quoted text was read by
	// the rules of RFC 4180 where they differ, and hasBareBackslash that the file is no database's export.
	escapes                          string
	keptQuotedText, hasBareBackslash bool
	// In a text export, these say whether CRLF is a line end, and whether an empty line is a row.
	crEndsLines, hasOneColumn bool

	cells []cell
	text  []byte
	// hasBackslash is about the last record.
	hasBackslash bool
}

// next returns the next record that is not empty and its line, which is 0 at the end. The cells last until the next call.
func (s *csvScanner) next() (cells []cell, line int64, err error) {
	s.size = 0
	s.hasBackslash = false
	for more := true; more; {
		line = s.line
		s.cells = s.cells[:0]
		if s.isTextExport() {
			more, err = s.exportRecord()
		} else {
			more, err = s.record()
		}
		if err != nil {
			return nil, 0, atLine(line, "%w", err)
		}
		if slices.ContainsFunc(s.cells, func(c cell) bool { return c.quoted || !c.blank() }) {
			return s.cells, line, nil
		}
	}
	return nil, 0, nil
}

// skipTo moves to the start of a line, whatever quotes come before it.
func (s *csvScanner) skipTo(line int64) (err error) {
	for s.line < line && err == nil {
		_, _, err = s.read()
	}
	return err
}

// read returns the next byte, counting lines, and whether it completes a CRLF.
func (s *csvScanner) read() (b byte, endsCRLF bool, err error) {
	s.size++
	if s.size > limits.RowSize {
		return 0, false, limits.ErrRowSize
	}
	b, err = s.reader.ReadByte()
	endsCRLF = b == '\n' && s.afterCR
	if b == '\r' || b == '\n' && !endsCRLF {
		s.line++
	}
	s.afterCR = b == '\r'
	return b, endsCRLF, err
}

var isSpecial = [256]bool{'"': true, '\\': true, '\n': true, '\r': true}

// readOrdinary adds the buffered bytes to the text, up to the first that is special or the given one.
func (s *csvScanner) readOrdinary(stop byte) {
	buffered, _ := s.reader.Peek(min(s.reader.Buffered(), int(limits.RowSize-s.size)))
	n := 0
	for n < len(buffered) && buffered[n] != stop && !isSpecial[buffered[n]] {
		n++
	}
	copy(column.Extend(&s.text, n), buffered)
	s.size += int64(n)
	s.afterCR = s.afterCR && n == 0
	_, _ = s.reader.Discard(n)
}

// record reads one record into s.cells, and reports whether the input may have more.
func (s *csvScanner) record() (more bool, err error) {
	const endOfFileMark = 0x1A // from DOS
	quoted := false            // whether the current cell is in quotes
	hasQuote := false          // whether it has had any quote
	s.text = s.text[:0]
	for {
		b, endsCRLF, err := s.read()
		atEnd := errors.Is(err, io.EOF)
		switch {
		case err != nil && !atEnd:
			return false, err
		case endsCRLF, b == endOfFileMark && len(s.text) == 0 && len(peekBuffered(s.reader)) == 0: // The byte is skipped.
		case len(s.cells) == maxCells:
			return false, limits.ErrColumns
		case atEnd, b == s.delimiter, b == '\n', b == '\r':
			text := string(s.text)
			if s.spaced && !quoted && len(s.cells) > 0 {
				text = strings.TrimPrefix(text, " ")
			}
			s.cells = append(s.cells, cell{text: text, quoted: quoted})
			s.text = s.text[:0]
			quoted = false
			hasQuote = false
			if b == '\r' && s.reader.Buffered() > 0 && startsWith(s.reader, "\n") {
				_, _, _ = s.read() // If the LF stayed in the buffer, a pipe would seem to have another row ready.
			}
			if atEnd || b != s.delimiter {
				return !atEnd, nil
			}
		case b == '"' && !hasQuote && len(bytes.TrimSpace(s.text)) == 0:
			quoted = true
			hasQuote = true
			s.text = s.text[:0]
			if err := s.readQuoted(); err != nil {
				return false, err
			}
		case quoted && b != ' ' && b != '\t':
			return false, errTextAfterQuote
		case !quoted:
			s.hasBackslash = s.hasBackslash || b == '\\'
			s.text = append(s.text, b)
			hasQuote = hasQuote || b == '"'
			s.readOrdinary(s.delimiter)
		}
	}
}

// readQuoted adds to s.text what follows an opening quote, and consumes the closing quote.
func (s *csvScanner) readQuoted() error {
	for {
		s.readOrdinary('"')
		b, _, err := s.read()
		switch {
		case errors.Is(err, io.EOF):
			return errOpenQuote
		case errors.Is(err, limits.ErrRowSize):
			return fmt.Errorf("%w, or a quote is not closed", err)
		case err != nil:
			return err
		case b == '"' && !startsWith(s.reader, `"`):
			return nil
		case b == '"' && s.escapes == QuotedEscapes:
			return errors.New(`it has both \" and "" for a quote`)
		case b == '"':
			s.keptQuotedText = true
			_, _, _ = s.read()
		case b == '\\':
			s.hasBackslash = true
			if b, err = s.readQuotedBackslash(); err != nil {
				return err
			}
		}
		s.text = append(s.text, b)
	}
}
