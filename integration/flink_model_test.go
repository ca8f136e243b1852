package integration_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

// feedColumns are those of flink-ref's Feed. The key is (p, k), and p follows from k.
const feedColumns = "p INT, k INT, n BIGINT, s STRING"

const (
	feedKeys      = 2000
	feedBatchRows = 300
)

// Each batch moves the watermark on by one step.
const watermarkStep = 10 * time.Minute

var firstWatermark = time.Date(2026, 3, 1, 22, 5, 0, 0, time.UTC)

func watermarkOf(batch int) time.Time {
	return firstWatermark.Add(time.Duration(batch) * watermarkStep)
}

func batchAt(watermark int64) int {
	return int(time.UnixMilli(watermark).Sub(firstWatermark) / watermarkStep)
}

// feedModel draws the batches that a Flink job writes, and knows what the table holds after each.
type feedModel struct {
	random *rand.Rand
	change func(*feedModel) []row

	rows     map[int]row
	states   [][]string       // the sorted rows after each batch
	versions map[int][]string // by key, the rows that it has had at the end of a batch
	input    []row
}

// newFeedModel takes a function that changes one of the model's rows, and returns the records that do so to a table.
func newFeedModel(change func(*feedModel) []row) *feedModel {
	return &feedModel{
		random:   rand.New(rand.NewPCG(*seedFlag, 7)),
		change:   change,
		rows:     map[int]row{},
		versions: map[int][]string{},
	}
}

func (m *feedModel) nextBatch() (batch []row) {
	for len(batch) < feedBatchRows {
		batch = append(batch, m.change(m)...)
	}
	for _, r := range batch {
		k := r["k"].(int)
		if now := m.rows[k]; now != nil {
			m.versions[k] = append(m.versions[k], canonical(now))
		}
	}
	m.input = append(m.input, batch...)
	m.states = append(m.states, sortedLines(slices.Collect(maps.Values(m.rows))))
	return batch
}

func (m *feedModel) lastBatch() int { return len(m.states) - 1 }

func (m *feedModel) draw(k int) row {
	return row{"p": k % 2, "k": k, "n": 1 + m.random.Int64N(1e12), "s": fmt.Sprint("s", m.random.Uint32())}
}

func withOp(op string, r row) row {
	r = maps.Clone(r)
	r["_op"] = op
	return r
}

// upsertOrDelete gives changes as a database's log has them.
func (m *feedModel) upsertOrDelete() []row {
	k := m.random.IntN(feedKeys)
	before := m.rows[k]
	if before != nil && m.random.IntN(4) == 0 {
		delete(m.rows, k)
		return []row{withOp("-D", before)}
	}
	m.rows[k] = m.draw(k)
	if before == nil {
		return []row{withOp("+I", m.rows[k])}
	}
	return []row{withOp("-U", before), withOp("+U", m.rows[k])}
}

func (m *feedModel) updateOneColumn() []row {
	k := m.random.IntN(feedKeys)
	update := m.draw(k)
	delete(update, []string{"n", "s"}[m.random.IntN(2)])
	if m.rows[k] == nil {
		m.rows[k] = row{}
	}
	maps.Copy(m.rows[k], update)
	return []row{withOp("+I", update)}
}

// addToSum makes a table in which a record that is lost or doubled always shows.
func (m *feedModel) addToSum() []row {
	k := m.random.IntN(feedKeys)
	addend := m.draw(k)
	sum, _ := m.rows[k]["n"].(int64)
	m.rows[k] = maps.Clone(addend)
	m.rows[k]["n"] = sum + addend["n"].(int64)
	return []row{withOp("+I", addend)}
}

func (m *feedModel) appendRow() []row {
	k := len(m.rows)
	m.rows[k] = m.draw(k)
	return []row{withOp("+I", m.rows[k])}
}

// replay applies a changelog to an empty table, and returns the sorted rows. Each change must follow from
// the one before, and each new row must be one that its key has had, no earlier than the row it replaces.
// A changelog may leave out versions, since one commit can hold many batches.
func (m *feedModel) replay(t *testing.T, changelog []row) []string {
	t.Helper()
	rows := map[int]string{}
	updating := map[int]bool{}
	versions := maps.Clone(m.versions)
	for i, change := range changelog {
		k, line := keyOf(t, change), canonical(change)
		op := change["_op"]
		var follows bool
		if op == "-U" || op == "-D" {
			follows = rows[k] == line
			delete(rows, k)
		} else {
			at := slices.Index(versions[k], line)
			follows = at >= 0 && rows[k] == "" && updating[k] == (op == "+U")
			versions[k] = versions[k][max(at, 0):]
			rows[k] = line
		}
		if !follows {
			t.Fatalf("the last of these changes does not follow: %q\nthe key's rows were %q", changesByKey(t, changelog[:i+1])[k], m.versions[k])
		}
		updating[k] = op == "-U"
	}
	return slices.Sorted(maps.Values(rows))
}

// expectInput checks that a changelog has every record that was fed, in order for each key.
func (m *feedModel) expectInput(t *testing.T, changelog []row) {
	t.Helper()
	got, want := changesByKey(t, changelog), changesByKey(t, m.input)
	for k := range feedKeys {
		tabletest.Same(prefixed{t, "the consumer reads"}, got[k], want[k])
	}
}

func changesByKey(t *testing.T, changelog []row) map[int][]string {
	changes := map[int][]string{}
	for _, change := range changelog {
		k := keyOf(t, change)
		changes[k] = append(changes[k], fmt.Sprint(change["_op"], canonical(change)))
	}
	return changes
}

func keyOf(t *testing.T, r row) int {
	k, err := strconv.Atoi(fmt.Sprint(r["k"]))
	tabletest.OK(t, err)
	return k
}
