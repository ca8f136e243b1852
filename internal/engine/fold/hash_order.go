package fold

import (
	"cmp"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// hasher returns Java's hash of a list's item.
type hasher func(item int32) int32

// elementHasher is for a distinct collect. It is nil for the types that Java keeps in order of arrival.
func elementHasher(elements *column.Vector) hasher {
	if kind := elements.Type.Kind; kind.IsNested() || kind.IsBinary() {
		return nil
	}
	return func(item int32) int32 { return value.JavaHash(elements.Type, elements.Datum(int(item))) }
}

// keyHasher is for nested rows. It is nil without a key, and for a key with a nested field.
func keyHasher(key []*column.Vector) hasher {
	var types []schema.Type
	for _, field := range key {
		if field.Type.Kind.IsNested() {
			return nil
		}
		types = append(types, field.Type)
	}
	if len(types) == 0 {
		return nil
	}
	var values []value.Datum
	var row []byte
	return func(item int32) int32 {
		values = column.Datums(values, key, int(item))
		row = value.AppendRow(row[:0], types, values)
		return value.HashRow(row)
	}
}

// arrange gives the items the order in which a Java HashMap lists them, so that an array reads
// the same whoever merges it. That order is by slot, and within a slot by arrival.
//
// For instance, up to 12 items get 16 slots, and an INT's slot is its lowest bits.
// So 17, 2, 1 have the slots 1, 2, 1, and become 17, 1, 2.
//
// We do not follow Java where it reshapes a table in which more than eight items share a slot,
// nor in nested_partial_update, where each merge reverses the items that share one.
func (l *list) arrange() {
	if !l.needsArranging {
		return
	}
	l.needsArranging = false
	l.slotted = l.slotted[:0]
	for at, item := range l.items {
		if item != null {
			hash := uint32(l.hash(item))
			l.slotted = append(l.slotted, slottedItem{item: item, from: at, hash: hash ^ hash>>16})
		}
	}
	slots := uint32(16)
	for len(l.slotted) > int(slots/4*3) {
		slots *= 2
	}
	slices.SortFunc(l.slotted, func(a, b slottedItem) int {
		return cmp.Or(cmp.Compare(a.hash&(slots-1), b.hash&(slots-1)), cmp.Compare(a.from, b.from))
	})
	l.items = l.items[:0]
	for _, s := range l.slotted {
		l.items = append(l.items, s.item)
	}
}

// arrangeAndIndex is arrange for a list whose items are still to be found by a key.
func (l *list) arrangeAndIndex(key []*column.Vector) {
	if !l.needsArranging {
		return
	}
	l.arrange()
	clear(l.byKey)
	for at, item := range l.items {
		l.find(key, item) // sets l.key
		l.byKey[string(l.key)] = at
	}
}

// slottedItem is an item, its place before it is arranged, and the hash whose lowest bits are its slot.
type slottedItem struct {
	item int32
	from int
	hash uint32
}
