package parquet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// Parquet has no checksum for a page header, a page index or the footer. Ours end with
// one, the seal, in a field that other readers skip: 32767, which Parquet keeps for extensions.
//
// The field holds a tag and a CRC-32 without the top bit of each byte, since polars fails
// on an unknown field that is not UTF-8. Earlier releases stored the whole CRC, under another tag.
const (
	sealStart = "\x08\xFE\xFF\x03\x05"              // a binary field, its id, and its length
	sealSize  = len(sealStart) + 1 + crc32.Size + 1 // with the tag, and the byte that ends the structure

	asciiTag  = 'a'
	asciiBits = 0x7F7F7F7F
	wholeTag  = 't'
)

// seal adds a seal to an encoded structure, in place if there is room.
func seal(structure []byte) []byte {
	fields := structure[:len(structure)-1]
	sum := crc32.ChecksumIEEE(fields) & asciiBits
	sealed := append(append(fields, sealStart...), asciiTag)
	return append(binary.LittleEndian.AppendUint32(sealed, sum), 0)
}

// cutSeal returns what a structure's seal covers, and its tag and checksum. The tag is zero if there is no seal.
func cutSeal(structure []byte) (fields []byte, tag byte, sum uint32) {
	at := len(structure) - sealSize
	if at < 0 || !bytes.HasPrefix(structure[at:], []byte(sealStart)) {
		return nil, 0, 0
	}
	value := structure[at+len(sealStart):]
	return structure[:at], value[0], binary.LittleEndian.Uint32(value[1:])
}

// checkSeal reports whether a structure has a seal, and fails if that does not match.
func checkSeal(structure []byte) (sealed bool, err error) {
	fields, tag, stored := cutSeal(structure)
	if tag != asciiTag && tag != wholeTag {
		return false, nil
	}
	sum := crc32.ChecksumIEEE(fields)
	if tag == asciiTag {
		sum &= asciiBits
	}
	if sum != stored {
		return true, errors.New("it fails its checksum")
	}
	return true, nil
}

// renewSeal replaces the seal of an earlier release, which must have been checked, with ours of the same size.
func renewSeal(structure []byte) {
	if fields, tag, _ := cutSeal(structure); tag == wholeTag {
		seal(structure[:len(fields)+1])
	}
}
