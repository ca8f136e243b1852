// Package value handles single scalar values: their order, their text, their casts,
// and Paimon's BinaryRow encoding of keys and statistics. Bulk data belongs to package column.
//
// A [Datum] is an integer, some bytes, or null. It does not know its type, so the
// functions here take one beside it. The same integer means different things:
//
//	Int(1234) as INT            1234
//	Int(1234) as DECIMAL(5, 2)  12.34
//	Int(1234) as TIMESTAMP(3)   1970-01-01T00:00:01.234
//
// There are two ways to change a value's type. [Lossless] is for input, and fails where the
// value would change: 12.34 is no INT. [Cast] is for stored values whose column has changed
// its type, and does what Java does: 12.34 becomes 12.
package value
