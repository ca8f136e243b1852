package fold

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tamp-lake/tamp/internal/base/bytecursor"
)

// rbm64 holds Java's Roaring64Bitmap, which no Go library reads. After a byte
// that tells it from an empty one come the number of leaves, an adaptive radix
// tree over the high 48 bits of the values, in preorder, and the containers of
// their low 16 bits. Numbers are little-endian.

const (
	node4 = iota // an inner node with up to so many children
	node16
	node48
	node256
	leafNode
)

const (
	runContainer = iota
	bitContainer
	arrayContainer
)

const (
	highBytes      = 6
	maxArrayValues = 4096
	containerBytes = 1 << 16 / 8
	notTrimmed     = 0xFE
)

var (
	errNotRadixBitmap = errors.New("it is not a Roaring64Bitmap as Java serializes one")
	nodeBodySizes     = [...]int64{node4: 4, node16: 16, node48: 256, node256: 32}
	le                = binary.LittleEndian
)

func decodeRadixBitmap(data []byte) (*roaring64.Bitmap, error) {
	c := &bytecursor.Cursor{Rest: data}
	bitmap := roaring64.New()
	if len(data) == 1 && data[0] == 0 {
		return bitmap, nil
	}
	c.Require(c.LittleEndian(1) == 1)
	c.Take(8)                    // the number of leaves
	highs := map[uint64]uint64{} // by container id
	for pending := uint64(1); pending > 0 && !c.Failed; pending-- {
		kind := c.LittleEndian(1)
		children := c.LittleEndian(2)
		c.Take(int64(c.LittleEndian(1))) // the bytes that all keys below this node share
		c.Require(kind <= leafNode)
		if kind < leafNode {
			c.Take(nodeBodySizes[kind])
			pending += children
			continue
		}
		high := bits.ReverseBytes64(c.LittleEndian(highBytes))
		highs[c.LittleEndian(8)] = high
	}
	// Java keeps the containers in an array of arrays. A container's id is its outer index, and then its inner one.
	outerLength := c.LittleEndian(4)
	for outer := uint64(0); outer < outerLength && !c.Failed; outer++ {
		c.Take(1) // whether the inner array is trimmed
		innerLength := c.LittleEndian(4)
		for inner := uint64(0); inner < innerLength && !c.Failed; inner++ {
			high, used := highs[outer<<32|inner]
			if c.LittleEndian(1) == 0 { // This place in the array is empty.
				continue
			}
			if used {
				readContainer(c, bitmap, high)
			} else {
				readContainer(c, roaring64.New(), 0) // No leaf names this container, so only skip it.
			}
		}
	}
	if c.Failed {
		return nil, errNotRadixBitmap
	}
	return bitmap, nil
}

// readContainer adds the values of a container, which all have the same high 48 bits, to a bitmap.
func readContainer(c *bytecursor.Cursor, into *roaring64.Bitmap, high uint64) {
	kind := c.LittleEndian(1)
	values := c.LittleEndian(4)
	switch kind {
	case runContainer:
		for range c.LittleEndian(2) {
			first := high | c.LittleEndian(2)
			last := first + c.LittleEndian(2)
			c.Require(last>>16 == high>>16)
			if c.Failed {
				return
			}
			into.AddRange(first, last)
			into.Add(last)
		}
	case bitContainer:
		for i, b := range c.Take(containerBytes) {
			for ; b != 0; b &= b - 1 {
				into.Add(high | uint64(8*i+bits.TrailingZeros8(b)))
			}
		}
	case arrayContainer:
		for low := range slices.Chunk(c.Take(2*int64(values)), 2) {
			into.Add(high | uint64(le.Uint16(low)))
		}
	default:
		c.Require(false)
	}
}

type radixLeaf struct {
	high [8]byte // big-endian
	id   int
	lows []uint16
}

func encodeRadixBitmap(bitmap *roaring64.Bitmap) []byte {
	var leaves []radixLeaf
	for values := bitmap.Iterator(); values.HasNext(); {
		n := values.Next()
		next := radixLeaf{id: len(leaves)}
		binary.BigEndian.PutUint64(next.high[:], n&^0xFFFF)
		if len(leaves) == 0 || leaves[len(leaves)-1].high != next.high {
			leaves = append(leaves, next)
		}
		leaves[len(leaves)-1].lows = append(leaves[len(leaves)-1].lows, uint16(n))
	}
	if len(leaves) == 0 {
		return []byte{0}
	}
	count := uint32(len(leaves))
	out := le.AppendUint64([]byte{1}, uint64(count))
	out = appendRadixNode(out, leaves, 0)

	// All containers go in one inner array.
	out = le.AppendUint32(out, 1)
	out = append(out, notTrimmed)
	out = le.AppendUint32(out, count)
	for _, leaf := range leaves {
		out = appendContainer(append(out, 1), leaf.lows)
	}
	// The number of containers, and the outer and the inner index of the last one.
	out = le.AppendUint64(out, uint64(count))
	out = le.AppendUint32(out, 0)
	return le.AppendUint32(out, count-1)
}

// appendRadixNode writes the subtree of leaves that share their first depth bytes.
func appendRadixNode(out []byte, leaves []radixLeaf, depth int) []byte {
	first, last := leaves[0].high, leaves[len(leaves)-1].high
	if len(leaves) == 1 {
		out = append(out, leafNode, 0, 0, 0) // no children, and no shared bytes
		out = append(out, first[:highBytes]...)
		return le.AppendUint64(out, uint64(leaves[0].id))
	}
	split := depth
	for first[split] == last[split] {
		split++
	}
	var keys []byte
	var starts []int
	for i, leaf := range leaves {
		if i == 0 || leaf.high[split] != keys[len(keys)-1] {
			keys = append(keys, leaf.high[split])
			starts = append(starts, i)
		}
	}
	kind, body := radixBody(keys)
	out = append(out, kind)
	out = le.AppendUint16(out, uint16(len(keys)))
	out = append(out, byte(split-depth))
	out = append(out, first[depth:split]...)
	out = append(out, body...)
	starts = append(starts, len(leaves))
	for i := range keys {
		out = appendRadixNode(out, leaves[starts[i]:starts[i+1]], split+1)
	}
	return out
}

// radixBody lays out a node's child keys. Java packs them into words from the
// high end, so within each little-endian word they run backwards.
func radixBody(keys []byte) (kind byte, body []byte) {
	kind = node256
	if smallest := slices.IndexFunc([]int{4, 16, 48}, func(n int) bool { return len(keys) <= n }); smallest >= 0 {
		kind = byte(smallest)
	}
	body = make([]byte, nodeBodySizes[kind])
	if kind == node48 {
		body = slices.Repeat([]byte{0xFF}, len(body))
	}
	for i, key := range keys {
		switch kind {
		case node4:
			body[i^3] = key
		case node16:
			body[i^7] = key
		case node48:
			body[key^7] = byte(i)
		default:
			body[key/8] |= 1 << (key % 8)
		}
	}
	return kind, body
}

func appendContainer(out []byte, lows []uint16) []byte {
	if len(lows) <= maxArrayValues {
		out = le.AppendUint32(append(out, arrayContainer), uint32(len(lows)))
		for _, low := range lows {
			out = le.AppendUint16(out, low)
		}
		return out
	}
	var set [containerBytes]byte
	for _, low := range lows {
		set[low/8] |= 1 << (low % 8)
	}
	return append(le.AppendUint32(append(out, bitContainer), uint32(len(lows))), set[:]...)
}
