package bytecursor_test

import (
	"testing"

	"github.com/tamp-lake/tamp/internal/base/bytecursor"
)

func TestACursorReadsInOrder(t *testing.T) {
	c := bytecursor.Cursor{Rest: []byte{0x01, 0x02, 0x03, 'a', 'b'}}
	number := c.LittleEndian(2)
	signed := c.Varint()
	text := string(c.Take(2))
	if number != 0x0201 || signed != -2 || text != "ab" || c.Failed || len(c.Rest) > 0 {
		t.Errorf("read %#x, %d and %q, and left %+v", number, signed, text, c)
	}
}

func TestAFailedCursorReadsZeros(t *testing.T) {
	for name, fail := range map[string]func(*bytecursor.Cursor){
		"too many bytes":          func(c *bytecursor.Cursor) { c.Take(3) },
		"a negative length":       func(c *bytecursor.Cursor) { c.Take(-1) },
		"a number that is cut":    func(c *bytecursor.Cursor) { c.LittleEndian(4) },
		"a varint without an end": func(c *bytecursor.Cursor) { c.Varint() },
		"the caller's own check":  func(c *bytecursor.Cursor) { c.Require(false) },
	} {
		c := bytecursor.Cursor{Rest: []byte{0xFF, 0xFF}}
		fail(&c)
		if !c.Failed || c.LittleEndian(1) != 0 || c.Varint() != 0 || c.Take(0) != nil {
			t.Errorf("after %s, the cursor goes on: %+v", name, c)
		}
	}
}
