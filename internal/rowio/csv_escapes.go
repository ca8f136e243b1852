package rowio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tamp-lake/tamp/internal/base/limits"
)

// Values of Dialect.Escapes, which says what a backslash means in CSV.
const (
	// NoEscapes is RFC 4180, where it is a character like any other.
	NoEscapes = "none"
	// QuotedEscapes are within quotes only, as from Spark and from MySQL's ENCLOSED BY: "say \"hi\"".
	QuotedEscapes = "quoted"
	// PostgresEscapes and MySQLEscapes are those of text exports, which quote nothing: two\nlines.
	PostgresEscapes = "postgres"
	MySQLEscapes    = "mysql"
)

const escapesHint = "say what a backslash means with --escapes: postgres or mysql for their text exports, " +
	"quoted for Spark's CSV and MySQL's ENCLOSED BY, or none"

// escapable has what each kind of file puts after a backslash, besides its delimiter.
var escapable = map[string]string{
	QuotedEscapes:   "\\\"0\r\n",
	PostgresEscapes: "\\bfnrtv",
	MySQLEscapes:    "\\0nt\r\n",
}

func (s *csvScanner) isTextExport() bool {
	return s.escapes == PostgresEscapes || s.escapes == MySQLEscapes
}

// readEscape reads what follows a backslash, and returns the byte that the two stand for.
func (s *csvScanner) readEscape() (byte, error) {
	const letters = "0bfnrtv"
	const meanings = "\x00\b\f\n\r\t\v"
	b, _, err := s.read()
	switch {
	case errors.Is(err, io.EOF):
		return 0, errors.New("it ends inside an escape")
	case err != nil, b == s.delimiter:
		return b, err
	case strings.IndexByte(escapable[s.escapes], b) < 0:
		return 0, fmt.Errorf("a backslash before %q is no escape in such a file", b)
	}
	if i := strings.IndexByte(letters, b); i >= 0 {
		return meanings[i], nil
	}
	return b, nil
}

// exportRecord is record for a text export. There only \N is null, so a cell that is blank or has an escape counts as quoted.
func (s *csvScanner) exportRecord() (more bool, err error) {
	escaped := false
	s.text = s.text[:0]
	for {
		b, _, err := s.read()
		atEnd := errors.Is(err, io.EOF)
		switch {
		case err != nil && !atEnd:
			return false, err
		case len(s.cells) == maxCells:
			return false, limits.ErrColumns
		case b == '\r' && s.crEndsLines && startsWith(s.reader, "\n"): // The CR of a CRLF is skipped.
		case atEnd, b == s.delimiter, b == '\n':
			c := cell{text: string(s.text)}
			c.quoted = escaped || c.blank()
			isEmptyLine := b != s.delimiter && len(s.cells) == 0 && c.text == ""
			if !isEmptyLine || s.hasOneColumn && !atEnd {
				s.cells = append(s.cells, c)
			}
			if b != s.delimiter {
				return !atEnd, nil
			}
			s.text = s.text[:0]
			escaped = false
		case b == '\\' && (len(s.text) > 0 || !startsWith(s.reader, "N")):
			s.hasBackslash = true
			escaped = true
			if b, err = s.readEscape(); err != nil {
				return false, err
			}
			s.text = append(s.text, b)
		default:
			s.text = append(s.text, b)
			s.readOrdinary(s.delimiter)
		}
	}
}

// firstLineEndsInCRLF tells a line end from a carriage return in the last column, which MySQL does not escape.
func firstLineEndsInCRLF(start []byte) bool {
	line, _, found := bytes.Cut(start, []byte("\n"))
	return found && bytes.HasSuffix(line, []byte("\r"))
}

// readQuotedBackslash returns the byte that a backslash within quotes stands for, with what it escapes.
//
// Where the start of the file did not settle that, a backslash is itself until one comes that can only be an
// escape, as in "say \"hi\"". Even that does not count if earlier cells would then have been read otherwise.
func (s *csvScanner) readQuotedBackslash() (byte, error) {
	if s.escapes == "" && !s.keptQuotedText && s.textFollowsQuote() {
		s.escapes = QuotedEscapes
	}
	if s.escapes == QuotedEscapes {
		return s.readEscape()
	}
	s.keptQuotedText = true
	return '\\', nil
}

// textFollowsQuote reports whether the next byte is a quote that can neither close a cell nor be doubled.
func (s *csvScanner) textFollowsQuote() bool {
	if !startsWith(s.reader, `"`) {
		return false
	}
	for n := 2; ; n++ {
		ahead, err := s.reader.Peek(n)
		if err != nil {
			return false
		}
		switch b := ahead[n-1]; {
		case b == s.delimiter, b == '\r', b == '\n', b == '"' && n == 2:
			return false
		case b != ' ' && b != '\t':
			return true
		}
	}
}

// settleEscapes looks through the start of a file for what its backslashes mean. They are escapes
// if the rows only come out whole that way. isWhole says that the start is all of the file.
func (s *csvScanner) settleEscapes(start []byte, d Dialect, headerLine int64, isWhole bool) {
	if !isWhole {
		start = start[:bytes.LastIndexAny(start, "\r\n")+1]
	}
	try := func(escapes string) trial {
		scanner := d.scanStart(start, s.delimiter)
		scanner.escapes = escapes
		_ = scanner.skipTo(headerLine)
		return scanner.tryAll(isWhole)
	}
	plain := try(NoEscapes)
	s.hasBareBackslash = plain.hasBareBackslash
	if !plain.failed && !plain.irregular {
		return
	}
	quoted := try(QuotedEscapes)
	isFlawless := !quoted.failed && !quoted.irregular
	if plain.failed && quoted.read > plain.read || isFlawless && quoted.read > plain.regular {
		s.escapes = QuotedEscapes
	}
}

// trial is how the start of a file reads in some way.
type trial struct {
	// read is the bytes of the records before any that failed. Of those, regular come before the first irregular one,
	// which is shorter than the header, or has a quote in an unquoted cell. A wrong reading of \" leaves such records.
	read, regular     int64
	failed, irregular bool
	hasBareBackslash  bool
}

func (s *csvScanner) tryAll(isWhole bool) (t trial) {
	hasStrayQuote := func(c cell) bool { return !c.quoted && strings.Contains(c.text, `"`) }
	width := 0 // of the header
	for {
		cells, line, err := s.next()
		switch {
		case !isWhole && errors.Is(err, errOpenQuote): // It may be closed further on.
			return t
		case line == 0:
			t.failed = err != nil
			return t
		case width == 0:
			width = len(cells)
		case len(cells) > width && slices.ContainsFunc(cells[width:], func(c cell) bool { return !c.blank() }):
			t.failed = true
			return t
		}
		t.read += s.size
		t.irregular = t.irregular || len(cells) < width || slices.ContainsFunc(cells, hasStrayQuote)
		if !t.irregular {
			t.regular = t.read
		}
		t.hasBareBackslash = t.hasBareBackslash || s.hasBackslash && hasBareBackslash(cells)
	}
}

// hasBareBackslash reports a backslash that no export writes, as in C:\Users. It shows that the file has no escapes.
func hasBareBackslash(cells []cell) bool {
	for i, c := range cells {
		for rest := c.text; c.text != nullMark; rest = rest[1:] {
			var found bool
			_, rest, found = strings.Cut(rest, `\`)
			if !found {
				break
			}
			if rest == "" { // It may escape a quote, or the end of the line.
				if !c.quoted && i < len(cells)-1 {
					return true
				}
				break
			}
			if strings.IndexByte(escapable[PostgresEscapes]+escapable[MySQLEscapes], rest[0]) < 0 {
				return true
			}
		}
	}
	return false
}

// exportSigns notices a file that reads well as it is, but may be a database's export with escapes.
// That is one with tabs or with \N for null, and with backslashes that could all be escapes.
type exportSigns struct {
	looksLikeExport bool
	// escaped is the first value that such an export would mean otherwise.
	escaped string
}

// check takes the rows that have a backslash, and fails once the file can be read in two ways.
func (e *exportSigns) check(rows *csvRows, cells []cell) error {
	s := &rows.scanner
	if s.escapes != "" || s.hasBareBackslash {
		return nil
	}
	s.hasBareBackslash = hasBareBackslash(cells)
	if s.hasBareBackslash {
		return nil
	}
	for _, at := range rows.kept {
		switch c := cells[at]; {
		case c == cell{text: nullMark}:
			e.looksLikeExport = e.looksLikeExport || !isOurRowOfNulls(cells)
		case e.escaped == "" && mayHaveEscapes(c):
			e.escaped = c.text
		}
	}
	if e.looksLikeExport && e.escaped != "" {
		return fmt.Errorf("%#.60q may hold escapes, as in a database's export; %s", e.escaped, escapesHint)
	}
	return nil
}

// isOurRowOfNulls reports a row of nulls as tamp prints it: \N and then empty cells. That is no sign of escapes.
func isOurRowOfNulls(cells []cell) bool {
	return !slices.ContainsFunc(cells[1:], func(c cell) bool { return c != cell{} })
}

func mayHaveEscapes(c cell) bool {
	if c.quoted { // Those who quote leave line ends and tabs as they are, so \n is no escape there.
		return strings.Contains(c.text, `\\`) || strings.Contains(c.text, `\0`)
	}
	return strings.Contains(c.text, `\`)
}
