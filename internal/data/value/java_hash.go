package value

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/tamp-lake/tamp/schema"
)

// JavaHash is the hashCode of the object that Java Paimon holds a scalar in.
// It is not for binary values, which Java hashes by their address.
func JavaHash(t schema.Type, d Datum) int32 {
	const hashOfTrue, hashOfFalse = 1231, 1237
	switch k := t.Kind; {
	case d.Null:
		return 0
	case k == schema.Boolean && d.Int() != 0:
		return hashOfTrue
	case k == schema.Boolean:
		return hashOfFalse
	case k.IsText():
		return hashText(d.Bytes)
	case k == schema.Decimal:
		return hashBigDecimal(d.Num, t.Scale)
	case k.IsTimestamp():
		millis, nanos := splitMillis(t, d)
		return 31*hashLong(millis) + int32(nanos)
	case k == schema.BigInt, k == schema.Double:
		return hashLong(d.Canonical(k).Int())
	}
	return int32(d.Canonical(t.Kind).Int())
}

func hashLong(n int64) int32 { return int32(n ^ n>>32) }

func hashBigDecimal(unscaled Int128, scale int) (hash int32) {
	magnitude := BigEndian(unscaled.Abs())
	for word := range slices.Chunk(magnitude[:], 4) {
		hash = 31*hash + int32(binary.BigEndian.Uint32(word))
	}
	return 31*hash*int32(unscaled.Sign()) + int32(scale)
}

// hashText is Paimon's variant of MurmurHash3, which no library has: each byte after the
// last whole word is sign-extended, and mixed in as a word of its own.
func hashText(text []byte) int32 {
	hash := uint32(hashSeed)
	mix := func(word uint32) {
		hash ^= bits.RotateLeft32(word*0xcc9e2d51, 15) * 0x1b873593
		hash = bits.RotateLeft32(hash, 13)*5 + 0xe6546b64
	}
	rest := text
	for ; len(rest) >= 4; rest = rest[4:] {
		mix(binary.LittleEndian.Uint32(rest))
	}
	for _, b := range rest {
		mix(uint32(int8(b)))
	}
	hash ^= uint32(len(text))
	hash = (hash ^ hash>>16) * 0x85ebca6b
	hash = (hash ^ hash>>13) * 0xc2b2ae35
	return int32(hash ^ hash>>16)
}
