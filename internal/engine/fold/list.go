package fold

import (
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/spec"
)

// list is the state of an accumulator of arrays or maps. At first its value is just the chosen row. Before
// that value can change, the list is opened: the row's elements go into items, as positions in the vector's children.
type list struct {
	chooser
	column *spec.Column
	opened bool
	items  []int32        // null where one was removed
	byKey  map[string]int // positions in items
	key    []byte         // of the element that find was last asked for

	// hash is set for the functions whose items Java keeps in a hash table; see arrange.
	hash hasher
	// needsArranging is set while the items may not be in the order of that hash table.
	needsArranging bool
	slotted        []slottedItem
}

func (l *list) seed(row int32) {
	l.row = row
	l.opened = false
	l.needsArranging = false
}

func (l *list) empty() bool { return !l.opened && l.isNull(l.row) }

func (l *list) elements(row int32) []int32 {
	if l.isNull(row) {
		return nil
	}
	return column.Elements(nil, l.v.Spans[row])
}

// open turns the chosen row into items, by passing each of its elements to put.
func (l *list) open(put func(element int32) error) error {
	if l.opened {
		return nil
	}
	l.opened = true
	l.items = l.items[:0]
	l.byKey = nil
	return l.each(l.row, put)
}

func (l *list) each(row int32, do func(element int32) error) error {
	for _, element := range l.elements(row) {
		if err := do(element); err != nil {
			return err
		}
	}
	return nil
}

// find returns the place in items of the element with this key, or -1. It keeps the key for set.
func (l *list) find(key []*column.Vector, element int32) int {
	l.key = l.key[:0]
	for _, v := range key {
		l.key = v.AppendIdentity(l.key, int(element))
	}
	if at, found := l.byKey[string(l.key)]; found && l.items[at] != null {
		return at
	}
	return -1
}

// set replaces the item at a place that find returned. If that was -1, set adds an item with the key that find looked for.
func (l *list) set(at int, element int32) {
	if at >= 0 {
		l.items[at] = element
		return
	}
	if l.byKey == nil {
		l.byKey = map[string]int{}
	}
	l.byKey[string(l.key)] = len(l.items)
	l.items = append(l.items, element)
}

func (l *list) remove(at int) {
	if at >= 0 {
		l.items[at] = null
	}
}

func (l *list) push(element int32) error {
	l.items = append(l.items, element)
	return nil
}

// upsert adds an array's element unless it is there, or sets a map's entry.
func (l *list) upsert(element int32) error {
	l.set(l.find(l.v.Children[:1], element), element)
	return nil
}

// indexOf returns the place of the first item that equals an element, or -1.
func (l *list) indexOf(element int32) int {
	values := l.v.Children[0]
	return slices.IndexFunc(l.items, func(item int32) bool {
		return item != null && column.Equal(values, int(item), values, int(element))
	})
}

func (l *list) result() int32 {
	if !l.opened {
		return l.row
	}
	l.arrange()
	l.v.EndList(l.appendItems())
	l.seed(int32(l.v.Len - 1))
	return l.row
}

// appendItems copies the items to the end of the vector's children, and returns where they start.
func (l *list) appendItems() (start int) {
	start = l.v.Children[0].Len
	l.items = slices.DeleteFunc(l.items, func(item int32) bool { return item == null })
	for _, child := range l.v.Children {
		child.AppendRows(child, l.items)
	}
	return start
}

// collector is collect.
type collector struct{ list }

func newCollector(l list) *collector {
	if l.column.Distinct {
		l.hash = elementHasher(l.v.Children[0])
	}
	return &collector{l}
}

func (c *collector) put(element int32) error {
	if c.column.Distinct {
		return c.upsert(element)
	}
	return c.push(element)
}

func (c *collector) add(row int32) error {
	if c.empty() && c.isNull(row) {
		return nil
	}
	if err := c.open(c.put); err != nil {
		return err
	}
	c.needsArranging = c.hash != nil
	return c.each(row, c.put)
}

// addOlder follows Java, which puts the elements of a late version last, but with ignore-retract puts them first.
func (c *collector) addOlder(row int32) error {
	if c.column.IgnoreRetract {
		return addBefore(c, row)
	}
	return c.add(row)
}

func (c *collector) retract(row int32) error {
	c.arrangeAndIndex(c.v.Children)
	return c.removeEach(row, c.put, c.indexOf)
}

// removeEach removes the item that locate finds for each element of a row.
func (l *list) removeEach(row int32, put func(int32) error, locate func(element int32) int) error {
	if l.empty() || len(l.elements(row)) == 0 {
		return nil
	}
	if err := l.open(put); err != nil {
		return err
	}
	for _, element := range l.elements(row) {
		l.remove(locate(element))
	}
	return nil
}

// mergeEntries takes a first map as it is, and passes the entries of later ones to put.
func (l *list) mergeEntries(row int32, put func(int32) error) error {
	if l.empty() {
		l.seed(row)
		return nil
	}
	if err := l.open(l.upsert); err != nil {
		return err
	}
	return l.each(row, put)
}

// mapMerger is merge_map.
type mapMerger struct{ list }

func (m *mapMerger) add(row int32) error { return m.mergeEntries(row, m.upsert) }

func (m *mapMerger) retract(row int32) error {
	return m.removeEach(row, m.upsert, func(entry int32) int { return m.find(m.v.Children[:1], entry) })
}

// timedMapMerger is merge_map_with_keytime.
type timedMapMerger struct{ list }

func (m *timedMapMerger) add(row int32) error {
	values := m.v.Children[1]
	times := values.Children[m.column.NestedTime]
	return m.mergeEntries(row, func(entry int32) error {
		switch at := m.find(m.v.Children[:1], entry); {
		case values.IsNull(int(entry)):
			m.remove(at)
		case times.IsNull(int(entry)): // An entry without a time is ignored.
		case at < 0 || column.Compare(times, int(entry), times, int(m.items[at])) > 0:
			m.set(at, entry)
		}
		return nil
	})
}
