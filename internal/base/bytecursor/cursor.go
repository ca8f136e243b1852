// Package bytecursor reads bytes that may be damaged, without an error check after each read.
//
// The first read that fails marks the cursor as failed, and every later read gives zero or nil.
// So a decoder checks once at its end, and in each loop whose length comes from the data:
//
//	c := bytecursor.Cursor{Rest: []byte{5, 'a', 'b'}}
//	name := c.Take(int64(c.LittleEndian(1))) // nil, since only two of the five bytes are there
//	size := c.LittleEndian(4)                // 0
//	if c.Failed { ... }
package bytecursor

import "encoding/binary"

// Cursor reads a slice of bytes from front to back.
type Cursor struct {
	// Rest is the bytes that have not been read. It is empty once Failed is set.
	Rest   []byte
	Failed bool
}

// Require fails the cursor unless the condition holds.
func (c *Cursor) Require(condition bool) {
	if !condition {
		c.Rest = nil
		c.Failed = true
	}
}

// Take returns the next n bytes, without copying them.
func (c *Cursor) Take(n int64) []byte {
	c.Require(0 <= n && n <= int64(len(c.Rest)))
	if c.Failed {
		return nil
	}
	taken := c.Rest[:n]
	c.Rest = c.Rest[n:]
	return taken
}

// LittleEndian reads an unsigned number of up to eight bytes.
func (c *Cursor) LittleEndian(size int64) uint64 {
	var word [8]byte
	copy(word[:], c.Take(size))
	return binary.LittleEndian.Uint64(word[:])
}

// Varint reads a signed number in zigzag encoding, as Avro writes a long.
func (c *Cursor) Varint() int64 {
	n, size := binary.Varint(c.Rest)
	c.Require(size > 0)
	if c.Failed {
		return 0
	}
	c.Rest = c.Rest[size:]
	return n
}
