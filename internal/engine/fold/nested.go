package fold

import (
	"errors"

	"github.com/tamp-lake/tamp/internal/data/column"
)

var errNullNestedKey = errors.New("a nested key is null, and nested-key-null-strategy is error")

// nestedRows is the rows of an ARRAY<ROW> column.
func (l *list) nestedRows() *column.Vector { return l.v.Children[0] }

func (l *list) fields(positions []int) []*column.Vector {
	fields := make([]*column.Vector, len(positions))
	for i, at := range positions {
		fields[i] = l.nestedRows().Children[at]
	}
	return fields
}

// hashedByKey returns the list with the order that Java gives rows with a nested key.
func hashedByKey(l list) list {
	l.hash = keyHasher(l.fields(l.column.NestedKey))
	return l
}

// keyed returns a function that calls do with a nested row and the place in items of the row with the same key, or -1.
// The function skips null rows, and applies nested-key-null-strategy.
func (l *list) keyed(do func(element int32, at int)) func(int32) error {
	key := l.fields(l.column.NestedKey)
	return func(element int32) error {
		if l.nestedRows().IsNull(int(element)) {
			return nil
		}
		for _, field := range key {
			if !field.IsNull(int(element)) {
				continue
			}
			switch l.column.NullKeys {
			case "error":
				return errNullNestedKey
			case "ignore":
				return nil
			}
		}
		at := -1
		if len(key) > 0 {
			at = l.find(key, element)
		}
		do(element, at)
		return nil
	}
}

// nestedUpdater is nested_update.
type nestedUpdater struct{ list }

// put returns a function that replaces the item with a row's key, unless that item is newer.
// It adds a row with a new key while there are fewer than limit items.
func (u *nestedUpdater) put(limit int) func(int32) error {
	sequence := u.fields(u.column.NestedSequence)
	return u.keyed(func(element int32, at int) {
		replaces := at >= 0 && column.CompareRows(sequence, int(element), sequence, int(u.items[at])) >= 0
		if replaces || at < 0 && u.hasRoom(limit) {
			u.set(at, element)
		}
	})
}

func (u *nestedUpdater) hasRoom(limit int) bool {
	if len(u.items) < limit {
		return true
	}
	for _, item := range u.items {
		if item != null {
			limit--
		}
	}
	return limit > 0
}

// reopen opens the list without the count limit, which applies only to rows that are added.
func (u *nestedUpdater) reopen() error { return u.open(u.put(u.nestedRows().Len)) }

func (u *nestedUpdater) add(row int32) error {
	if u.isNull(row) {
		return nil
	}
	if err := u.reopen(); err != nil {
		return err
	}
	u.needsArranging = u.hash != nil
	return u.each(row, u.put(u.column.CountLimit))
}

func (u *nestedUpdater) retract(row int32) error {
	if u.empty() || u.isNull(row) {
		return nil
	}
	if err := u.reopen(); err != nil {
		return err
	}
	u.needsArranging = u.hash != nil // Java fills a new table before it removes from it.
	u.arrangeAndIndex(u.fields(u.column.NestedKey))
	return u.each(row, u.keyed(func(element int32, at int) {
		if len(u.column.NestedKey) > 0 {
			u.remove(at)
			return
		}
		// Without a key, a retract removes every row that equals its own.
		for equal := u.indexOf(element); equal >= 0; equal = u.indexOf(element) {
			u.remove(equal)
		}
	}))
}

// nestedPartialUpdater is nested_partial_update.
type nestedPartialUpdater struct{ list }

func (u *nestedPartialUpdater) add(row int32) error {
	if u.isNull(row) {
		return nil
	}
	put := u.keyed(func(element int32, at int) {
		if at >= 0 {
			element = u.overlay(u.items[at], element)
		}
		u.set(at, element)
	})
	if err := u.open(put); err != nil {
		return err
	}
	u.needsArranging = u.hash != nil
	return u.each(row, put)
}

// overlay appends a nested row with the fields of over that are not null, and the rest from under.
func (u *nestedPartialUpdater) overlay(under, over int32) int32 {
	rows := u.nestedRows()
	for _, field := range rows.Children {
		source := over
		if field.IsNull(int(over)) {
			source = under
		}
		field.AppendRows(field, []int32{source})
	}
	rows.Grew(1, false)
	return int32(rows.Len - 1)
}
