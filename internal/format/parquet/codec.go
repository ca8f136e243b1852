package parquet

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	gzipcodec "github.com/parquet-go/parquet-go/compress/gzip"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"

	"github.com/tamp-lake/tamp/schema"
)

// Codec compresses pages.
type Codec struct {
	id format.CompressionCodec
	// compress writes over dst, and returns it or a larger buffer.
	compress func(dst, src []byte) ([]byte, error)
	// store, if set, does the same for bytes that are not worth the effort.
	store func(dst, src []byte) []byte
}

const zstdWindow = 1 << 20

// The constructors cannot fail with these options.
var (
	zstdDecoder = sync.OnceValue(func() *zstd.Decoder {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
		return decoder
	})
	zstdEncoders = func() (encoders [zstd.SpeedBestCompression + 1]func() *zstd.Encoder) {
		for level := zstd.SpeedFastest; level <= zstd.SpeedBestCompression; level++ {
			encoders[level] = sync.OnceValue(func() *zstd.Encoder {
				encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithWindowSize(zstdWindow),
					zstd.WithEncoderCRC(false), zstd.WithAllLitEntropyCompression(true), zstd.WithZeroFrames(true))
				return encoder
			})
		}
		return encoders
	}()
	gzipCodec = gzipcodec.Codec{Level: gzipcodec.DefaultCompression}
)

// NewCodec returns the codec for a value of file.compression.
func NewCodec(name string, zstdLevel int) Codec {
	switch name {
	case "none", "uncompressed":
		return Codec{id: format.Uncompressed, compress: copyBytes}
	case "snappy":
		return Codec{id: format.Snappy, compress: compressSnappy}
	case "gzip":
		return Codec{id: format.Gzip, compress: gzipCodec.Encode}
	case "lz4", "lz4_raw":
		return Codec{id: format.Lz4Raw, compress: compressLZ4}
	}
	encoder := zstdEncoders[zstd.EncoderLevelFromZstd(zstdLevel)]
	compress := func(dst, src []byte) ([]byte, error) { return encoder().EncodeAll(src, dst[:0]), nil }
	return Codec{id: format.Zstd, compress: compress, store: storeZstd}
}

// storeZstd makes a frame of raw blocks; see RFC 8878, section 3.1.1.
func storeZstd(dst, src []byte) []byte {
	const frameMagic, oneSegmentOfGivenSize, blockSize = 0xFD2FB528, 0xA0, 128 << 10
	dst = append(binary.LittleEndian.AppendUint32(dst[:0], frameMagic), oneSegmentOfGivenSize)
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(src)))
	for isLast := false; !isLast; {
		n := min(len(src), blockSize)
		header := n << 3
		isLast = n == len(src)
		if isLast {
			header |= 1
		}
		dst = append(dst, byte(header), byte(header>>8), byte(header>>16))
		dst = append(dst, src[:n]...)
		src = src[n:]
	}
	return dst
}

func copyBytes(dst, src []byte) ([]byte, error) { return append(dst[:0], src...), nil }

func compressSnappy(dst, src []byte) ([]byte, error) {
	return s2.EncodeSnappy(dst[:cap(dst)], src), nil
}

func compressLZ4(dst, src []byte) ([]byte, error) {
	dst = append(dst[:0], make([]byte, lz4.CompressBlockBound(len(src)))...)
	n, err := lz4.CompressBlock(src, dst, nil)
	return dst[:n], err
}

// decompress fills dst, whose length the page header gave.
func decompress(codec format.CompressionCodec, dst, src []byte) (err error) {
	var out []byte
	n := len(src)
	switch {
	case len(dst) == 0:
		return nil
	case codec == format.Uncompressed:
		copy(dst, src)
	case codec == format.Zstd:
		out, err = zstdDecoder().DecodeAll(src, dst[:0])
		n = len(out)
	case codec == format.Snappy:
		n, err = s2.DecodedLen(src)
		if err == nil && n == len(dst) {
			_, err = s2.Decode(dst, src)
		}
	case codec == format.Gzip:
		var reader *gzip.Reader
		reader, err = gzip.NewReader(bytes.NewReader(src))
		if err == nil {
			n, err = io.ReadFull(reader, dst)
		}
	case codec == format.Brotli:
		n, err = io.ReadFull(brotli.NewReader(bytes.NewReader(src)), dst)
	case codec == format.Lz4 && decompressHadoopLZ4(dst, src):
		n = len(dst)
	case codec == format.Lz4, codec == format.Lz4Raw:
		n, err = lz4.UncompressBlock(src, dst)
	default:
		return fmt.Errorf("%s compression is %w", codec, schema.ErrUnsupported)
	}
	if err != nil {
		return damaged("%s: %v", codec, err)
	}
	if n != len(dst) {
		return damaged("a page holds %d bytes, not %d", n, len(dst))
	}
	return nil
}

// decompressHadoopLZ4 reads blocks that give their size, then pieces that give
// their compressed size. Other writers put one bare block under the same codec.
func decompressHadoopLZ4(dst, src []byte) (ok bool) {
	for left := 0; len(src) > 4; {
		size := int(binary.BigEndian.Uint32(src))
		src = src[4:]
		if left == 0 {
			left = size
			continue
		}
		if size > len(src) || left > len(dst) {
			return false
		}
		n, err := lz4.UncompressBlock(src[:size], dst[:left])
		if err != nil {
			return false
		}
		src = src[size:]
		dst = dst[n:]
		left -= n
	}
	return len(dst) == 0
}
