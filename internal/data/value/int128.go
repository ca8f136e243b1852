package value

import (
	"encoding/binary"
	"math/big"
	"math/bits"

	"github.com/apache/arrow-go/v18/arrow/decimal128"
)

// Int128 is a signed integer with the memory layout of Arrow's decimals.
type Int128 = decimal128.Num

// Wide sign-extends n.
func Wide(n int64) Int128 { return decimal128.New(n>>63, uint64(n)) }

// Pow10 returns 10 to a power from 0 to 38.
func Pow10(n int) Int128 { return decimal128.GetScaleMultiplier(n) }

// FitsBits reports whether n is a signed integer of the given width, at most 64.
func FitsBits(n Int128, width int) bool {
	shift := 64 - width
	return n == Wide(int64(n.LowBits())<<shift>>shift)
}

// FitsDigits reports whether n has at most the given number of decimal digits.
func FitsDigits(n Int128, digits int) bool {
	limit := Pow10(digits)
	return n.Less(limit) && n.Greater(limit.Negate())
}

// FloorDiv divides by a positive number; the remainder is never negative.
func FloorDiv(n Int128, by int64) (quotient Int128, remainder int64) {
	high, carry := n.HighBits()/by, n.HighBits()%by
	if carry < 0 {
		high, carry = high-1, carry+by
	}
	low, rest := bits.Div64(uint64(carry), n.LowBits(), uint64(by))
	return decimal128.New(high, low), int64(rest)
}

// Rescale changes the number of fractional digits, if the result is exact and within 38 digits.
func Rescale(n Int128, from, to int) (Int128, bool) {
	if to > from {
		if to-from > 38 || !FitsDigits(n, 38-(to-from)) {
			return n, n.Sign() == 0
		}
		return n.Mul(Pow10(to - from)), true
	}
	for from > to {
		step := min(from-to, 18)
		var remainder int64
		n, remainder = FloorDiv(n, int64(Pow10(step).LowBits()))
		if remainder != 0 {
			return n, false
		}
		from -= step
	}
	return n, true
}

// RoundHalfUp returns n/by, with halves going away from zero, if it has at most the given digits.
func RoundHalfUp(n, by *big.Int, digits int) (Int128, bool) {
	quotient, remainder := new(big.Int).QuoRem(n, by, new(big.Int))
	if remainder.Lsh(remainder, 1).CmpAbs(by) >= 0 {
		quotient.Add(quotient, big.NewInt(int64(n.Sign()*by.Sign())))
	}
	if quotient.CmpAbs(Pow10(digits).BigInt()) >= 0 {
		return Int128{}, false
	}
	return decimal128.FromBigInt(quotient), true
}

// BigEndian returns the 16 bytes of n in two's complement.
func BigEndian(n Int128) (b [16]byte) {
	binary.BigEndian.PutUint64(b[:8], uint64(n.HighBits()))
	binary.BigEndian.PutUint64(b[8:], n.LowBits())
	return b
}

// FromBigEndian reads two's complement of any length, if it fits.
func FromBigEndian(b []byte) (Int128, bool) {
	var full [16]byte
	b = trimSign(b)
	if len(b) > len(full) {
		return Int128{}, false
	}
	if len(b) > 0 && b[0] >= 0x80 {
		full = BigEndian(Wide(-1))
	}
	copy(full[len(full)-len(b):], b)
	return decimal128.New(int64(binary.BigEndian.Uint64(full[:8])), binary.BigEndian.Uint64(full[8:])), true
}

// trimSign drops the leading bytes that only repeat the sign.
func trimSign(b []byte) []byte {
	for len(b) > 1 && (b[0] == 0 && b[1] < 0x80 || b[0] == 0xFF && b[1] >= 0x80) {
		b = b[1:]
	}
	return b
}
