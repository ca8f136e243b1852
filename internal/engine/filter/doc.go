// Package filter evaluates SQL conditions. It tests rows, and it tests statistics,
// so that a read can skip the files and partitions in which no row can pass.
//
// A comparison of a value with a constant has one of four outcomes: less, equal,
// greater, or null. Each operator is the set of outcomes that it accepts:
//
//	total >= 10         equal, greater
//	NOT (total >= 10)   less            (as in SQL, a null passes neither)
//	total IS NULL       null
//
// Statistics give the set of outcomes that are possible. In a file whose totals run from
// 3 to 10, without nulls, those are less and equal. So the file may match total >= 10,
// and cannot match total > 10 or total IS NULL.
package filter
