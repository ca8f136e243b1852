package rowio

import (
	"bufio"
	"encoding/csv"
	"slices"
	"strings"
	"testing"
)

// FuzzScanner compares with encoding/csv, apart from where the scanner is meant to differ.
func FuzzScanner(f *testing.F) {
	f.Add("a,\"b,\"\"c\"\"\"\r\n\n,\"\",\"two\r\nlines\"\n \n last ,")
	f.Fuzz(func(t *testing.T, text string) {
		scanner := csvScanner{reader: bufio.NewReaderSize(strings.NewReader(text), 16), delimiter: ',', line: 1}
		var got [][]string
		cells, line, err := scanner.next()
		for ; line > 0; cells, line, err = scanner.next() {
			var record []string
			for _, c := range cells {
				record = append(record, strings.ReplaceAll(c.text, "\r\n", "\n"))
			}
			got = append(got, record)
		}
		reader := csv.NewReader(strings.NewReader(text))
		reader.FieldsPerRecord = -1
		want, theirErr := reader.ReadAll()
		if theirErr != nil || strings.ContainsAny(strings.ReplaceAll(text, "\r\n", ""), "\r\x1a") { // Old Macs and DOS are ours alone.
			return
		}
		isEmpty := func(record []string) bool { return strings.TrimSpace(strings.Join(record, "")) == "" }
		got = slices.DeleteFunc(got, isEmpty)
		want = slices.DeleteFunc(want, isEmpty)
		if err != nil || !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("got %q and the error %v, want %q", got, err, want)
		}
	})
}
