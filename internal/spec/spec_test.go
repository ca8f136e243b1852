package spec_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/tabletest"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

var update = flag.Bool("update", false, "rewrite docs/options.md")

func define(t *testing.T, columns string, settings ...string) *schema.Schema {
	t.Helper()
	s, err := schema.New(Define(t, columns, settings...))
	OK(t, err)
	return s
}

func TestPartitionPaths(t *testing.T) {
	for _, c := range []struct{ sql, text, legacy, modern string }{
		{"DECIMAL(18,10)", "1e-8", "0.0000000100", "0.0000000100"},
		{"DATE", "2024-01-02", "19724", "2024-01-02"},
		{"TIME(3)", "01:02:03.1", "3723100", "01%3A02%3A03.1"},
		{"TIME(3)", "01:02:03", "3723000", "01%3A02%3A03.0"},
		{"TIMESTAMP(3)", "2024-01-02T03:04", "2024-01-02T03%3A04", "2024-01-02 03%3A04%3A00.000"},
		{"TIMESTAMP(6)", "2024-01-02T03:04:00.12", "2024-01-02T03%3A04%3A00.120", "2024-01-02 03%3A04%3A00.120000"},
		{"STRING", "a b/c=d:é%+", "a b%2Fc%3Dd%3Aé%25+", "a b%2Fc%3Dd%3Aé%25+"},
		{"STRING", "\t\u3000", "__DEFAULT_PARTITION__", "__DEFAULT_PARTITION__"},
		{"STRING", "\u00a0", "\u00a0", "\u00a0"},
	} {
		for legacy, want := range map[bool]string{true: c.legacy, false: c.modern} {
			table, err := spec.New(define(t, "k INT, p "+c.sql, "key=k,p", "partition=p", "data-file.path-directory=data", fmt.Sprint("partition.legacy-name=", legacy)))
			OK(t, err)
			d, err := value.Parse(table.PartitionTypes[0], c.text)
			OK(t, err)
			got, err := table.BucketPath(value.EncodeRow(table.PartitionTypes, []value.Datum{d}), 3)
			if OK(t, err); got != "data/p="+want+"/bucket-3" {
				t.Errorf("%s %q: got %s, want %s", c.sql, c.text, got, want)
			}
		}
	}
}

func TestEveryRefusalNamesItsOption(t *testing.T) {
	for _, r := range spec.Refusals {
		key := strings.ReplaceAll(r.Pattern, "*", "v")
		s := define(t, "k INT, v INT", key+"=odd")
		_, readErr := spec.New(s)
		_, err := spec.NewWritable(s)
		if Refused(t, err, key+"=odd"); !errors.Is(err, schema.ErrUnsupported) || (readErr != nil) != r.Reading {
			t.Errorf("%s: writing gives %v, and reading %v", key, err, readErr)
		}
		for _, harmless := range r.Allowed {
			_, err := spec.NewWritable(define(t, "k INT, v INT", key+"="+strings.ToUpper(harmless)))
			OK(t, err)
		}
	}
}

func TestRetentionThatTampCannotApplyLeavesATableReadable(t *testing.T) {
	for words, settings := range map[string]string{
		"yyyy-M-d":  "key=k,v partition=v partition.expiration-time=1d partition.timestamp-formatter=yyyy-M-d",
		"GMT+08:00": "tag.automatic-creation=process-time sink.process-time-zone=GMT+08:00",
	} {
		s := define(t, "k INT, v INT", strings.Fields(settings)...)
		_, err := spec.New(s)
		OK(t, err)
		_, err = spec.NewWritable(s)
		Refused(t, err, words)
	}
}

func TestMarkingPartitionsDoneIsRefusedWhereFlinkWouldNotDoIt(t *testing.T) {
	for _, option := range []string{"partition.idle-time-to-done=1h", "partition.end-input-to-done=true"} {
		key, _, _ := strings.Cut(option, "=")
		for _, waitsForCompaction := range []string{"deletion-vectors.enabled=true", "merge-engine=first-row"} {
			_, err := spec.NewWritable(define(t, "k INT, v INT", "key=k,v", "partition=v", option, waitsForCompaction))
			Refused(t, err, key)
		}
		compactable, err := spec.NewWritable(define(t, "k INT, v INT", "key=k,v", "partition=v", option))
		OK(t, err)
		Refused(t, compactable.CheckWriter(), key)
	}
}

func TestBadOptions(t *testing.T) {
	for settings, words := range map[string]string{
		"bucket=x": "bucket=x: expected a whole number", "bucket=0": "at least 1", "bucket=-2": "postponed", "bucket=-1 bucket-key=k": "needs a fixed number",
		"bucket-key=v": "outside the primary key", "target-file-size=1parsec": "expected a size", "write-only=yes": "true or false", "merge-engine=newest": "supports only",
		"snapshot.time-retained=1y": "expected a duration", "snapshot.num-retained.max=5": "set both", "tamp.strategee=x": "does not know it",
		"sequence.field=nope": `names "nope"`, "rowkind.field=v": "not text", "fields.nope.distinct=true": `names "nope"`,
		"key=k,f partition=f": "partitioning by f", "metadata.stats-mode=some": "stats mode", "record-level.expire-time=1d": "needs record-level.time-field",
		"merge-engine=aggregation fields.v.aggregate-function=hll_sketch":   "hll_sketch is not supported",
		"merge-engine=aggregation fields.v.aggregate-function=theta_sketch": "theta_sketch is not supported",
		"merge-engine=aggregation fields.v.aggregate-function=listagg":      "needs STRING",
		"merge-engine=partial-update fields.v.aggregate-function=sum":       "needs a sequence group",
		"merge-engine=partial-update fields.v.sequence-group=k":             "in the primary key",
		"merge-engine=first-row deletion-vectors.enabled=true":              "excludes",
		"deletion-vectors.enabled=true changelog-producer=full-compaction":  "excludes",
	} {
		_, err := spec.NewWritable(define(t, "k INT, v INT, f DOUBLE", strings.Fields(settings)...))
		Refused(t, err, words)
	}
}

func TestDefaultsThatDependOnOthers(t *testing.T) {
	table, err := spec.New(define(t, "k INT", "num-sorted-run.compaction-trigger=7", "snapshot.time-retained=100000000 d", "target-file-size=1 KB"))
	OK(t, err)
	if got := fmt.Sprint(table.Levels, table.StopTrigger, table.LookupInterval, table.TargetFileSize, table.Changelogs.Age.Hours() > 1e6); got != "8 10 14 1024 true" {
		t.Errorf("got %s", got)
	}
}

// TestReferencePage keeps docs/options.md in step with the table of options; make docs rewrites it.
func TestReferencePage(t *testing.T) {
	const path = "../../docs/options.md"
	var page strings.Builder
	page.WriteString(`# Options

Options keep Paimon's names and meanings; tamp's own start with ` + "`tamp.`" + `, and Java ignores them. Store one with
` + "`-o key=value` on `create` or `alter`" + `. On other commands, and through ` + "`Table.WithOptions`" + `, it holds for that use alone.
*Stored* options cannot be overridden in that way, and *fixed* ones cannot change at all once the table has data.
Options that are not on this page, such as Flink's, are kept and have no effect; the command line says so.

This page is generated from ` + "`internal/spec` by `make docs`" + `.
`)
	for _, section := range append(spec.Reference(), spec.Section{Title: "For one column: `fields.<column>.<key>`", Options: spec.ColumnOptions()}) {
		fmt.Fprintf(&page, "\n## %s\n\n| Key | Default | Meaning |\n|---|---|---|\n", section.Title)
		for _, o := range section.Options {
			fallback := "`" + o.Default + "`"
			if strings.HasPrefix(o.Default, "(") {
				fallback = strings.Trim(o.Default, "()")
			}
			fmt.Fprintf(&page, "| `%s` | %s | %s%s |\n", o.Key, fallback, o.Doc, []string{"", " *Stored.*", " *Fixed.*"}[o.Scope])
		}
	}
	page.WriteString("\n## Refused\n\nA table with one of these is refused by name, before anything is written.\n\n| Key | Unless it is | Refused for | Why |\n|---|---|---|---|\n")
	for _, r := range spec.Refusals {
		fmt.Fprintf(&page, "| `%s` | %s | %s | %s |\n", r.Pattern, strings.Join(r.Allowed, ", "), map[bool]string{true: "all use", false: "changes"}[r.Reading], r.Why)
	}
	if *update {
		OK(t, os.WriteFile(path, []byte(page.String()), 0o644))
	}
	stored, err := os.ReadFile(path)
	OK(t, err)
	Same(t, strings.Split(string(stored), "\n"), strings.Split(page.String(), "\n"))
}
