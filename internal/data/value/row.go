package value

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/twmb/murmur3"

	"github.com/tamp-lake/tamp/schema"
)

// A BinaryRow is a header of null bits, an 8-byte slot for each field, and then
// the values that do not fit a slot. Manifests put the number of fields before it.
//
// The slot of a number holds the number. That of a string of up to 7 bytes holds the bytes, and in
// its last byte inlineFlag and the length. Any other slot has an offset in its high 32 bits, and in its low 32
// bits a length, or a timestamp's nanoseconds within the millisecond.

const (
	slotSize     = 8
	aritySize    = 4
	inlineFlag   = 0x80
	hashSeed     = 42
	nanosPerMill = 1_000_000
)

var errDamagedRow = errors.New("a row in the metadata is damaged")

// headerSize counts a byte for the row kind and a null bit for each field, in whole slots.
func headerSize(fields int) int {
	const kindBits, bitsInSlot = 8, 8 * slotSize
	return (kindBits + fields + bitsInSlot - 1) / bitsInSlot * slotSize
}

// EncodeRow returns a row as manifests hold it. Equal values give equal bytes.
func EncodeRow(types []schema.Type, values []Datum) []byte {
	return AppendRow(binary.BigEndian.AppendUint32(nil, uint32(len(types))), types, values)
}

// HashRow is the hash of a row from AppendRow, which picks its bucket.
func HashRow(row []byte) int32 { return int32(murmur3.SeedSum32(hashSeed, row)) }

// AppendRow appends a bare BinaryRow, without the number of fields.
func AppendRow(dst []byte, types []schema.Type, values []Datum) []byte {
	start := len(dst)
	header := headerSize(len(types))
	dst = append(dst, make([]byte, header+slotSize*len(types))...)
	for i := range types {
		t := &types[i]
		d := &values[i]
		var slot uint64
		offset := uint64(len(dst)-start) << 32
		if d.Null {
			dst[start+1+i/8] |= 1 << (i % 8)
		}
		switch {
		case t.Kind == schema.Decimal && t.Precision > 18:
			// Wide decimals and wide timestamps reserve their space even when they are null.
			var padded [16]byte
			slot = offset
			if !d.Null {
				full := BigEndian(d.Num)
				slot |= uint64(copy(padded[:], trimSign(full[:])))
			}
			dst = append(dst, padded[:]...)
		case t.Kind.IsTimestamp() && t.Precision > 3:
			var millis, nanos int64
			if !d.Null {
				millis, nanos = splitMillis(*t, *d)
			}
			slot = offset | uint64(nanos)
			dst = binary.LittleEndian.AppendUint64(dst, uint64(millis))
		case d.Null:
		case !t.Kind.IsText() && !t.Kind.IsBinary():
			unused := 64 - slotBits(t.Kind)
			slot = d.Num.LowBits() << unused >> unused
		case len(d.Bytes) < slotSize:
			inline := [slotSize]byte{slotSize - 1: inlineFlag | byte(len(d.Bytes))}
			copy(inline[:], d.Bytes)
			slot = binary.LittleEndian.Uint64(inline[:])
		default:
			slot = offset | uint64(len(d.Bytes))
			padding := (slotSize - len(d.Bytes)%slotSize) % slotSize
			dst = append(dst, d.Bytes...)
			dst = append(dst, make([]byte, padding)...)
		}
		binary.LittleEndian.PutUint64(dst[start+header+slotSize*i:], slot)
	}
	return dst
}

// slotBits is the width of a value in its slot, which is not sign-extended.
func slotBits(kind schema.Kind) int {
	switch kind {
	case schema.Boolean, schema.TinyInt:
		return 8
	case schema.SmallInt:
		return 16
	case schema.Int, schema.Float, schema.Date, schema.Time:
		return 32
	}
	return 64
}

// splitMillis returns a timestamp as Java holds it: epoch milliseconds, and nanoseconds within the millisecond.
func splitMillis(t schema.Type, d Datum) (millis, nanos int64) {
	perMilli := int64(Pow10(Scale(t) - 3).LowBits())
	whole, rest := FloorDiv(d.Num, perMilli)
	return int64(whole.LowBits()), rest * (nanosPerMill / perMilli)
}

// joinMillis is the inverse of splitMillis; it drops what the type cannot hold.
func joinMillis(t schema.Type, millis, nanos int64) Datum {
	perMilli := Pow10(Scale(t) - 3)
	return Datum{Num: Wide(millis).Mul(perMilli).Add(Wide(nanos / (nanosPerMill / int64(perMilli.LowBits()))))}
}

// DecodeRow reads a row from a manifest. The values share its bytes.
func DecodeRow(types []schema.Type, row []byte) ([]Datum, error) {
	if len(row) >= aritySize && int(binary.BigEndian.Uint32(row)) != len(types) {
		return nil, fmt.Errorf("%w: it has %d fields, not %d", errDamagedRow, binary.BigEndian.Uint32(row), len(types))
	}
	values := make([]Datum, len(types))
	for i := range types {
		d, ok := field(types, row, i)
		if !ok {
			return nil, errDamagedRow
		}
		values[i] = d
	}
	return values, nil
}

// CompareRows orders two rows from manifests, which DecodeRow must accept.
func CompareRows(types []schema.Type, a, b []byte) int {
	for i := range types {
		x, _ := field(types, a, i)
		y, _ := field(types, b, i)
		if order := Compare(types[i].Kind, x, y); order != 0 {
			return order
		}
	}
	return 0
}

// field decodes field i of a row from a manifest. It returns false if the row is damaged.
func field(types []schema.Type, row []byte, i int) (Datum, bool) {
	at := headerSize(len(types)) + slotSize*i
	if len(row) < aritySize+at+slotSize {
		return Null, false
	}
	row = row[aritySize:]
	if row[1+i/8]&(1<<(i%8)) != 0 {
		return Null, true
	}
	t := types[i]
	slot := binary.LittleEndian.Uint64(row[at:])
	offset, low := slot>>32, uint64(uint32(slot))
	variable := func(size uint64) ([]byte, bool) {
		if offset+size > uint64(len(row)) {
			return nil, false
		}
		return row[offset : offset+size], true
	}
	switch {
	case t.Kind == schema.Decimal && t.Precision > 18:
		b, inside := variable(low)
		n, fits := FromBigEndian(b)
		return Datum{Num: n}, inside && fits
	case t.Kind.IsTimestamp() && t.Precision > 3:
		b, inside := variable(slotSize)
		if !inside {
			return Null, false
		}
		return joinMillis(t, int64(binary.LittleEndian.Uint64(b)), int64(low)), true
	case LayoutOf(t) != Bytes:
		shift := 64 - slotBits(t.Kind)
		return Int(int64(slot) << shift >> shift), true
	case row[at+slotSize-1]&inlineFlag != 0:
		size := int(row[at+slotSize-1] &^ inlineFlag)
		return Datum{Bytes: row[at : at+min(size, slotSize)]}, size < slotSize
	}
	b, inside := variable(low)
	return Datum{Bytes: b}, inside
}
