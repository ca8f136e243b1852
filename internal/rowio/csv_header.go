package rowio

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	delimiters = ",;\t|"
	// headerSearch is among how many records the header is sought, since a title and other details may come first.
	headerSearch = 30
)

// record is one of a file's first records, as split by some delimiter.
type record struct {
	cells     []cell
	line, end int64 // end is the line after it
	// filled counts the cells that are not blank, and width all up to the last of those.
	filled, width int
}

// headerScore says how well a record suits as the header. Zero rules it out.
type headerScore func(records []record, i int) int

// namesColumns scores a header by the table's columns that it names.
func namesColumns(columns *names) headerScore {
	return func(records []record, i int) int {
		named := map[int]bool{}
		for _, c := range records[i].cells {
			named[columns.find(c.text)] = true
		}
		delete(named, -1)
		return len(named)
	}
}

// headsRows scores a header by the cells below it that are in rows of its width, less those that are not.
func headsRows(records []record, i int) int {
	header := records[i]
	points := records[i].width
	followed := false
	for j := i + 1; j < len(records); j++ {
		switch row := records[j]; {
		case row.width <= header.width && header.width <= len(row.cells):
			points += header.width
			followed = true
		case row.filled > header.width && row.line > records[j-1].end && j+1 < len(records) && len(records[j+1].cells) >= row.width:
			return 0 // A wider table starts after an empty line, so these were details about it.
		default:
			points -= row.width
		}
	}
	if header.width < 2 || 2*header.filled < header.width || !hasLetter(header.cells) || i > 0 && !followed {
		return 0
	}
	return max(points, 1)
}

func hasLetter(cells []cell) bool {
	return slices.ContainsFunc(cells, func(c cell) bool { return strings.ContainsFunc(c.text, unicode.IsLetter) })
}

// scanStart returns a scanner of the start of a file, which begins at any line that --header-line names.
func (d Dialect) scanStart(start []byte, delimiter byte) *csvScanner {
	return &csvScanner{
		reader:      bufio.NewReader(bytes.NewReader(start)),
		line:        max(d.HeaderLine, 1),
		delimiter:   delimiter,
		escapes:     d.Escapes,
		crEndsLines: firstLineEndsInCRLF(start),
	}
}

// firstRecords returns the records among which the header is sought, without those that the delimiter cannot split.
func (d Dialect) firstRecords(start []byte, delimiter byte) (records []record) {
	trial := d.scanStart(start, delimiter)
	for range headerSearch {
		cells, line, err := trial.next()
		if err != nil {
			_ = trial.skipTo(trial.line + 1)
			continue
		}
		if line == 0 {
			break
		}
		r := record{cells: slices.Clone(cells), line: line, end: trial.line}
		for i, c := range cells {
			if !c.blank() {
				r.filled++
				r.width = i + 1
			}
		}
		records = append(records, r)
	}
	return records
}

// headerChoice is the best header so far, and the earliest of equals. Without points, it is the first record.
type headerChoice struct {
	delimiter     byte
	points        int
	header, above record
}

func (d Dialect) chooseHeader(start []byte, score headerScore) headerChoice {
	candidates := delimiters
	searched := math.MaxInt
	if d.Delimiter != 0 {
		candidates = string(d.Delimiter)
	}
	if d.HeaderLine > 0 {
		searched = 1
	}
	best := headerChoice{delimiter: candidates[0]}
	for _, delimiter := range []byte(candidates) {
		records := d.firstRecords(start, delimiter)
		var above record
		for i, r := range records[:min(searched, len(records))] {
			if points := score(records, i); points > best.points {
				best = headerChoice{delimiter: delimiter, points: points, header: r, above: above}
			}
			above = r
		}
	}
	return best
}

// peekStart returns as much of the file as the buffer holds. A pipe is waited on only until its whole lines are enough.
func (in *Input) peekStart(enough func(lines []byte) bool) []byte {
	for {
		start := peekBuffered(in.bytes)
		if in.Size == 0 && enough(start[:bytes.LastIndexAny(start, "\r\n")+1]) {
			return start
		}
		if all, err := in.bytes.Peek(len(start) + 1); err != nil {
			return all
		}
	}
}

// headerWait says how long readHeader waits on a pipe.
type headerWait int

const (
	// takeFirstHeader stops waiting as soon as any line suits as the header.
	takeFirstHeader headerWait = iota
	// awaitRows also waits for the rows below, which could show another line to suit better.
	awaitRows
)

// readHeader finds the delimiter and the header, and returns the rows after the header.
func (in *Input) readHeader(score headerScore, wait headerWait) (*csvRows, error) {
	rows := &csvRows{scanner: csvScanner{reader: in.bytes, line: 1, escapes: in.dialect.Escapes}, skipped: in.dialect.SkipColumns}
	if err := rows.scanner.skipTo(in.dialect.HeaderLine); errors.Is(err, io.EOF) {
		return nil, errors.New("it ends before the line that --header-line names")
	} else if err != nil {
		return nil, err
	}
	start := in.peekStart(func(lines []byte) bool {
		if bytes.Count(lines, []byte("\n")) >= headerSearch {
			return true
		}
		return wait == takeFirstHeader && in.dialect.chooseHeader(lines, score).points > 0
	})
	if rows.scanner.afterCR {
		start = bytes.TrimPrefix(start, []byte("\n"))
	}
	best := in.dialect.chooseHeader(start, score)
	if best.above.end == best.header.line && 2*best.above.filled > best.header.filled {
		return nil, atLine(best.header.line, "it looks like the header, but the line above looks like a row; "+
			"say where the header is with --header-line")
	}
	if best.above.line > 0 {
		in.TitleLines = best.header.line - 1
	}
	rows.scanner.delimiter = best.delimiter
	rows.scanner.crEndsLines = firstLineEndsInCRLF(start)
	if in.dialect.Escapes == "" && bytes.IndexByte(start, '\\') >= 0 {
		isWhole := in.Size > 0 && len(start) < in.bytes.Size()-1
		rows.scanner.settleEscapes(start, in.dialect, best.header.line, isWhole)
	}
	if err := rows.scanner.skipTo(best.header.line); err != nil {
		return nil, err
	}
	header, line, err := rows.scanner.next()
	if err != nil {
		return nil, err
	}
	return rows, rows.setHeader(header, line)
}

// csvRows steps through the records below a header, and checks their shape.
type csvRows struct {
	scanner    csvScanner
	skipped    []string
	header     []cell
	headerLine int64
	// kept has the positions of the header's columns that are not skipped, and unnamed those that must stay empty.
	kept, unnamed []int
}

func (r *csvRows) setHeader(header []cell, line int64) error {
	r.header = slices.Clone(header)
	r.headerLine = line
	r.scanner.hasOneColumn = len(header) == 1
	lacksSpace := func(c cell) bool { return c.quoted || !strings.HasPrefix(c.text, " ") }
	r.scanner.spaced = len(header) > 1 && !slices.ContainsFunc(header[1:], lacksSpace)
	for at, c := range header {
		switch {
		case !utf8.ValidString(c.text):
			return atLine(line, "header: %s", encodingHint)
		case strings.HasPrefix(c.text, textFormula):
			return atLine(line, "it was printed for a spreadsheet, with formulas around its text; print it with --format csv instead")
		case isSkipped(r.skipped, c.text):
		case c.blank():
			r.unnamed = append(r.unnamed, at)
		default:
			r.kept = append(r.kept, at)
		}
	}
	return nil
}

// next returns a record that has a cell at each kept position, and its line, which is 0 at the end.
func (r *csvRows) next() (cells []cell, line int64, err error) {
	followsBackslash := r.scanner.hasBackslash // It may have escaped the end of its line.
	cells, line, err = r.nextShaped()
	if err == nil {
		return cells, line, nil
	}
	mayBeExport := r.scanner.delimiter == '\t' && (errors.Is(err, errTextAfterQuote) || errors.Is(err, errOpenQuote))
	if at, ok := errors.AsType[*lineError](err); ok && (mayBeExport || r.scanner.hasBackslash || followsBackslash) {
		return nil, 0, atLine(at.line, "%w; or %s", at.err, escapesHint)
	}
	return nil, 0, err
}

func (r *csvRows) nextShaped() (cells []cell, line int64, err error) {
	cells, line, err = r.scanner.next()
	if line == 0 {
		return nil, 0, err
	}
	for _, at := range r.kept {
		if at >= len(cells) {
			return nil, 0, atLine(line, "column %.60s: the row ends after %d of the header's %d fields",
				r.header[at].text, len(cells), len(r.header))
		}
	}
	for _, at := range r.unnamed {
		if at < len(cells) && !cells[at].blank() {
			return nil, 0, atLine(line, "field %d, %.60q, has no name in the header; name it, or leave it out with --skip-columns ''",
				at+1, cells[at].text)
		}
	}
	for at := len(r.header); at < len(cells); at++ {
		if !cells[at].blank() {
			return nil, 0, atLine(line, "field %d, %.60q, is beyond the header's last; quote values that hold %q, or name another --delimiter",
				at+1, cells[at].text, r.scanner.delimiter)
		}
	}
	first := cell{text: strings.TrimPrefix(cells[0].text, byteOrderMark), quoted: cells[0].quoted}
	if len(cells) > 1 && first == r.header[0] && slices.Equal(cells[1:], r.header[1:]) {
		return nil, 0, atLine(line, "it repeats the header, as where files were joined; name the files one by one")
	}
	return cells, line, nil
}
