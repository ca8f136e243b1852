package rowio

import (
	"bufio"
	"errors"
	"io"
	"slices"
	"strings"
)

// maxRecordSize stops an unclosed quote from swallowing a whole file.
const maxRecordSize = 256 << 20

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

	cells []cell
	text  []byte
}

// next returns the next record that is not blank and its line, which is 0 at the end. The cells last until the next call.
func (s *csvScanner) next() (cells []cell, line int64, err error) {
	for more := true; more; {
		line, s.cells = s.line, s.cells[:0]
		if more, err = s.record(); err != nil {
			return nil, 0, atLine(line, "%w", err)
		}
		if slices.ContainsFunc(s.cells, func(c cell) bool { return !c.blank() }) || len(s.cells) == 1 && s.cells[0].quoted {
			return s.cells, line, nil
		}
	}
	return nil, 0, nil
}

// read returns the next byte, counting lines, and whether it completes a CRLF.
func (s *csvScanner) read() (b byte, endsCRLF bool, err error) {
	b, err = s.reader.ReadByte()
	if endsCRLF = b == '\n' && s.afterCR; b == '\r' || b == '\n' && !endsCRLF {
		s.line++
	}
	s.afterCR = b == '\r'
	return b, endsCRLF, err
}

func (s *csvScanner) record() (more bool, err error) {
	const endOfFileMark = 0x1A // from DOS
	quoted := false
	for s.text = s.text[:0]; ; {
		b, endsCRLF, err := s.read()
		atEnd := errors.Is(err, io.EOF)
		switch {
		case err != nil && !atEnd:
			return false, err
		case endsCRLF, b == endOfFileMark && len(s.text) == 0 && len(peekBuffered(s.reader)) == 0:
		case atEnd, b == s.delimiter, b == '\n', b == '\r':
			text := string(s.text)
			if s.spaced && !quoted && len(s.cells) > 0 {
				text = strings.TrimPrefix(text, " ")
			}
			s.cells, s.text, quoted = append(s.cells, cell{text, quoted}), s.text[:0], false
			if b == '\r' && s.reader.Buffered() > 0 && startsWith(s.reader, "\n") {
				_, _, _ = s.read() // Or a pipe would seem to have more.
			}
			if atEnd || b != s.delimiter {
				return !atEnd, nil
			}
		case b == '"' && !quoted && strings.TrimSpace(string(s.text)) == "":
			if quoted, s.text = true, s.text[:0]; s.readQuoted() != nil {
				return false, errors.New("a quote is not closed")
			}
		case quoted && b != ' ' && b != '\t':
			return false, errors.New(`text follows a closing quote; a quote inside a field is written ""`)
		case len(s.text) > maxRecordSize:
			return false, errors.New("a field is longer than 256 MiB")
		case !quoted:
			s.text = append(s.text, b)
		}
	}
}

func (s *csvScanner) readQuoted() error {
	for len(s.text) <= maxRecordSize {
		b, _, err := s.read()
		if err != nil {
			return err
		}
		if b == '"' {
			if !startsWith(s.reader, `"`) {
				return nil
			}
			_, _, _ = s.read()
		}
		s.text = append(s.text, b)
	}
	return io.ErrUnexpectedEOF
}
