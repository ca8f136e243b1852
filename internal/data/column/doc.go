// Package column holds columns in memory, in the one form that flushes, compactions
// and reads share, and converts them from and to Arrow.
//
// A [Vector] keeps numbers in a plain slice. It keeps each string as a span, which is a start
// and a length in a slice of bytes. Unlike Arrow's offsets, spans may repeat and come in any
// order. So [Take] rearranges rows without copying their contents:
//
//	                        Data      Spans               Nulls
//	"ab", null, "cde"       abcde     {0 2} {0 0} {2 3}   false true false
//	rows 2, 2, 0 of that    the same  {2 3} {2 3} {0 2}   false false false
//
// An array or a map is a span too, of rows of the vector's children. A ROW has a child for each field.
//
// Input goes through [FromArrow] or [Vector.AppendGo], and then through [Conform], which gives it
// the table's type or names the row that does not fit. A column from a file of an older schema
// goes through [Evolve]. Output goes through an [Exporter].
package column
