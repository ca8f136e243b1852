package spec_test

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

var update = flag.Bool("update", false, "rewrite docs/options.md")

// In these texts, ´ stands for a backquote.
const (
	pageHead = `# Options

Options keep Paimon's names and meanings; tamp's own start with ´tamp.´, and Java ignores them. Store one with
´-o key=value´ on ´create´ or ´alter´. On other commands, and through ´Table.WithOptions´, it holds for that use alone.
*Stored* options cannot be overridden in that way, and *fixed* ones cannot change at all once the table has data.

Each option of Paimon 2.1.0's core, of its Parquet library, and of the Flink connector of 1.3.1 is in one of three classes:
honoured, as in the sections that follow; [refused](#refused); or [without bearing](#without-bearing) on tamp. A test takes
those lists from the jars. Any other option is kept and has no effect, and ´tamp check´ names it.

This page is generated from ´internal/spec´ by ´make docs´.
`
	refusedHead = `
## Refused

A stored option of this list stops the commands that it bears on, by name and before anything is written. The others work,
and so do ´check´, ´status´ and an ´alter´ that removes it, unless it is *fixed*. A writer that is not ´write-only´ also compacts and expires,
and the service needs ´compact´ to keep a table. ´create´, ´alter´ and ´-o´ refuse to set one, unless it stops only ´write´.

| Key | Unless it is | On a table | Stops | Why |
|---|---|---|---|---|
`
	noBearingHead = `
## Without bearing

These are kept for the table's other clients, and change nothing that tamp does.

| Keys | Why |
|---|---|
`
)

// TestReferencePage keeps docs/options.md in step with the lists of options; make docs rewrites it.
func TestReferencePage(t *testing.T) {
	const path = "../../docs/options.md"
	var page strings.Builder
	page.WriteString(pageHead)
	for _, section := range spec.Reference() {
		printHonoured(&page, section.Title, section.Options)
	}
	printHonoured(&page, "For one column: `fields.<column>.<key>`", spec.ColumnOptions())
	page.WriteString(refusedHead)
	for _, r := range spec.UnsupportedOptions {
		stops := cmp.Or(r.Bars.Commands(), "nothing")
		why := r.Why
		if r.Fixed {
			why += ". *Fixed.*"
		}
		fmt.Fprintf(&page, "| `%s` | %s | %s | %s | %s |\n", r.Pattern, strings.Join(r.Allowed, ", "), r.Only.Text, stops, why)
	}
	page.WriteString(noBearingHead)
	for _, group := range spec.NoBearing {
		fmt.Fprintf(&page, "| %s | %s |\n", quoted(group.Keys()), group.Why)
	}
	want := strings.ReplaceAll(page.String(), "´", "`")
	if *update {
		OK(t, os.WriteFile(path, []byte(want), 0o644))
	}
	stored, err := os.ReadFile(path)
	OK(t, err)
	Same(t, strings.Split(string(stored), "\n"), strings.Split(want, "\n"))
}

func printHonoured(page io.Writer, title string, options []spec.Option) {
	fmt.Fprintf(page, "\n## %s\n\n| Key | Default | Meaning |\n|---|---|---|\n", title)
	for _, o := range options {
		fallback := "`" + o.Default + "`"
		if strings.HasPrefix(o.Default, "(") {
			fallback = strings.Trim(o.Default, "()")
		}
		meaning := o.Doc + []string{"", " *Stored.*", " *Fixed.*"}[o.Scope]
		if older := o.OlderKeys(); len(older) > 0 {
			meaning += " Also spelled " + quoted(older) + "."
		}
		fmt.Fprintf(page, "| `%s` | %s | %s |\n", o.Key, fallback, meaning)
	}
}

func quoted(keys []string) string { return "`" + strings.Join(keys, "`, `") + "`" }
