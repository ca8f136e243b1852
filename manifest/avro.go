package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/hamba/avro/v2"
	"github.com/hamba/avro/v2/ocf"
	"github.com/klauspost/compress/zstd"

	"github.com/tamp-lake/tamp/schema"
)

const (
	blockSize     = 64 << 10
	maxFieldSize  = 64 << 20
	maxListLength = 1 << 24
)

var (
	errDamagedBlock = errors.New("a block does not hold the records that it counts")

	avroConfig = avro.Config{MaxByteSliceSize: maxFieldSize, MaxSliceAllocSize: maxListLength}.Freeze()

	// The Avro library resets its compressor after each block, so two files cannot share one.
	// The constructor cannot fail with constant options.
	compressors = sync.Pool{New: func() any {
		encoder, _ := zstd.NewWriter(nil,
			zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(blockSize), zstd.WithEncoderConcurrency(1))
		return encoder
	}}
)

func checkVersion(version, known int) error {
	if version != known {
		return fmt.Errorf("entry version %d is %w", version, schema.ErrUnsupported)
	}
	return nil
}

func checkRewrite(name, unknownField string) error {
	if unknownField != "" {
		return fmt.Errorf("the field %s in the entry of %s is %w", unknownField, name, schema.ErrUnsupported)
	}
	return nil
}

// Codec is how files of metadata are compressed: "null", "deflate", "snappy" or "zstandard", as Avro names them.
type Codec string

const defaultCodec = Codec(ocf.ZStandard)

// encode returns an Avro file of the first n items: as many as reach targetSize, but at least one if there is any.
func encode[T any](codec Codec, s fileSchema, items []T, targetSize int64, toRecord func(T) (any, error)) (data []byte, n int, err error) {
	var out bytes.Buffer
	compressor, _ := compressors.Get().(*zstd.Encoder)
	defer compressors.Put(compressor)
	encoder, err := ocf.NewEncoderWithSchema(s.parsed(), &out,
		ocf.WithCodec(ocf.CodecName(codec)),
		ocf.WithZStandardEncoder(compressor), ocf.WithEncodingConfig(avroConfig),
		ocf.WithBlockLength(0), ocf.WithBlockSize(int(min(targetSize, blockSize))),
		ocf.WithSchemaMarshaler(func(avro.Schema) ([]byte, error) { return []byte(s.text), nil }))
	if err != nil {
		return nil, 0, err
	}
	for ; n < len(items) && (n == 0 || int64(out.Len()) < targetSize); n++ {
		record, err := toRecord(items[n])
		if err != nil {
			return nil, 0, err
		}
		if err := encoder.Encode(record); err != nil {
			return nil, 0, err
		}
	}
	err = encoder.Close()
	return out.Bytes(), n, err
}

// decode calls visit for each record of an Avro file, whose fields it matches with ours by name.
// With each record it passes the name of a field that our schema lacks and that is not null,
// if there is one.
func decode[T any](data []byte, ours fileSchema, visit func(record *T, unknownField string) error) (err error) {
	defer func() {
		if fault := recover(); fault != nil { // The library trusts a schema to make sense.
			err = fmt.Errorf("the Avro file is damaged: %v", fault)
		}
	}()
	file, err := openContainer(data)
	if err != nil {
		return err
	}
	shape, err := shapeOf(file.schema, ours)
	if err != nil {
		return err
	}
	reader := avro.NewReader(nil, 0, avro.WithReaderConfig(avroConfig))
	var from converter
	for len(file.Rest) > 0 {
		block, records, err := file.block()
		if err != nil {
			return err
		}
		from.cursor = newCursor(block)
		for ; records > 0; records-- {
			converted, err := from.next(shape)
			if err != nil {
				return err
			}
			record := new(T)
			reader.Reset(converted).ReadVal(ours.parsed(), record)
			if reader.Error != nil {
				return reader.Error
			}
			if err := visit(record, from.unknownField); err != nil {
				return err
			}
		}
		if len(from.Rest) > 0 {
			return errDamagedBlock
		}
	}
	return nil
}
