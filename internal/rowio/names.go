package rowio

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/tamp-lake/tamp/schema"
)

// names matches a file's names to columns, or to the fields of a row.
type names struct {
	fields []schema.Field
	// Both maps give positions in fields. folded is keyed by fold(name), and has -1 where several fields fold alike.
	exact, folded map[string]int
}

func newNames(fields []schema.Field) *names {
	n := &names{fields: fields, exact: map[string]int{}, folded: map[string]int{}}
	for i, field := range fields {
		n.exact[field.Name] = i
		key := fold(field.Name)
		if _, taken := n.folded[key]; taken {
			i = -1
		}
		n.folded[key] = i
	}
	return n
}

// find matches a name exactly, or else to the one field that it equals apart from case, spaces and punctuation.
// It returns -1 for none.
func (n *names) find(name string) int {
	if i, ok := n.exact[name]; ok {
		return i
	}
	if i, ok := n.folded[fold(name)]; ok && strings.TrimSpace(name) != "" {
		return i
	}
	return -1
}

// fold lowers the case of a name and drops its spaces, hyphens and underscores: "Order ID" and order_id
// both give orderid. It keeps a leading underscore, so that a column op is never taken for _op.
func fold(name string) string {
	folded := strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '_' || r == '-' {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFC.String(name))
	if strings.HasPrefix(strings.TrimSpace(name), "_") {
		return "_" + folded
	}
	return folded
}

// isSkipped compares names as the file spells them, so that one of ID and id can be left out.
func isSkipped(skipped []string, name string) bool {
	return len(skipped) > 0 && slices.Contains(skipped, strings.TrimSpace(name))
}

func errNoColumn(name string) error {
	return fmt.Errorf("the table has no column %.60q; add it with tamp alter, or leave it out with --skip-columns", name)
}
