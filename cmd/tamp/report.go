package main

import (
	"fmt"
	"os"
	"reflect"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/rowio"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// formatFlag adds --format, with table, jsonl, csv, spreadsheet and any more.
func formatFlag(command *cobra.Command, more ...string) *string {
	format := rowio.JSON
	if isTerminal(os.Stdout) {
		format = rowio.Table
	}
	choiceFlag(command, &format, "format", "the output format (default: table on a terminal, else jsonl)",
		append([]string{rowio.Table, rowio.JSON, rowio.CSV, rowio.Spreadsheet}, more...)...)
	return &format
}

// report is a command's answer, as rows that print like a table's.
type report struct {
	fields  []schema.Field
	columns []*column.Vector
	err     error
}

func newReport(columns string) *report {
	fields, err := schema.ParseColumns(columns)
	return &report{fields, column.NewAll(fields), err}
}

// newBucketReport starts each row with a bucket's partition and number.
func newBucketReport(s *schema.Schema, columns string) *report {
	r := newReport("partition INT, bucket INT, " + columns)
	r.fields[0].Type = schema.Type{Kind: schema.Row}
	for _, i := range s.Partition() {
		r.fields[0].Type.Fields = append(r.fields[0].Type.Fields, s.Fields[i])
	}
	r.columns = column.NewAll(r.fields)
	return r
}

// add takes Go values, of which a manifest.Bucket fills two columns.
func (r *report) add(values ...any) {
	columns := r.columns
	if id, ok := values[0].(manifest.Bucket); ok {
		r.addPartition(columns[0], id.Partition)
		columns = columns[1:]
		values[0] = id.Number
	}
	for i, v := range values {
		if err := columns[i].AppendGo(reflect.ValueOf(v)); err != nil {
			r.err = err
		}
	}
}

func (r *report) addPartition(v *column.Vector, partition manifest.Partition) {
	var types []schema.Type
	for _, field := range v.Type.Fields {
		types = append(types, field.Type)
	}
	values, err := value.DecodeRow(types, []byte(partition))
	if err != nil {
		r.err = err
	}
	for i, d := range values {
		v.Children[i].Append(d)
	}
	v.Grew(1, false)
}

func (r *report) print(command *cobra.Command, format string) error {
	if r.err != nil {
		return r.err
	}
	if t := r.fields[0].Type; format != rowio.JSON && t.Kind == schema.Row && len(t.Fields) == 0 { // no partitions
		r.fields = r.fields[1:]
		r.columns = r.columns[1:]
	}
	out, err := rowio.NewOutput(command.OutOrStdout(), format, r.fields)
	if err == nil {
		err = out.WriteColumns(r.fields, r.columns)
	}
	if err != nil {
		return err
	}
	return out.Close()
}

// printOutcome is print for a command that has --dry-run.
func (r *report) printOutcome(command *cobra.Command, format string, dryRun bool) error {
	if dryRun {
		defer note(command, "Nothing was changed, as this was a dry run")
	}
	return r.print(command, format)
}

// newProgress returns a bar that shows only on a terminal. A total of -1 is unknown.
func newProgress(description string, total int64, inBytes bool) *progressbar.ProgressBar {
	return progressbar.NewOptions64(total,
		progressbar.OptionSetVisibility(isTerminal(os.Stderr)), progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionSetDescription(description), progressbar.OptionShowBytes(inBytes), progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetSpinnerChangeInterval(0))
}

// count spells an amount of something, such as "1 row" or "2 rows".
func count[T int | int64](n T, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
