// Package rowio reads the files that people load into a table, and prints rows.
// It serves only the command line, so its errors may name flags.
//
// An [Input] reads CSV, JSON lines or Parquet into batches of column vectors. It
// works out what a file shows of itself, such as its format and its delimiter.
// Where the text has two readings, Input does not guess: its error names the flag
// that settles the matter, and the user's answer comes back in a [Dialect].
//
// An [Output] prints batches. It spells values as paimon-ref does, which is the
// Java program that the tests compare tamp with.
//
// # Example
//
// A table has the columns (id INT, day DATE), and orders.csv holds
//
//	id;day
//	1;03/04/2024
//
// Without error checks, this reads the file:
//
//	in, err := Open("orders.csv", Dialect{DateOrder: "dmy"})
//	defer in.Close()
//	in.Start(columns, "id")
//	batch, err := in.Next(1000) // nil at the end of the file
//
// The header shows the delimiter and names the columns. Nothing shows whether the
// day is in March or in April, so without DateOrder the read fails with an error
// that names the file, the line and the column. With it, an Output in the format
// [CSV] prints the batch as
//
//	id,day
//	1,2024-04-03
package rowio
