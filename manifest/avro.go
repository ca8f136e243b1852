package manifest

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/hamba/avro/v2"
	"github.com/hamba/avro/v2/ocf"
	"github.com/klauspost/compress/zstd"

	"github.com/tamp-lake/tamp/schema"
)

const (
	blockSize     = 64 << 10
	maxBlockSize  = 1 << 30
	maxFieldSize  = 64 << 20
	maxListLength = 1 << 24
)

var (
	avroConfig = avro.Config{MaxByteSliceSize: maxFieldSize, MaxSliceAllocSize: maxListLength}.Freeze()

	// The Avro library resets these after each block, so two files cannot share one. Neither constructor can fail with constant options.
	compressors = sync.Pool{New: func() any {
		encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(blockSize), zstd.WithEncoderConcurrency(1))
		return encoder
	}}
	decompressors = sync.Pool{New: func() any {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxBlockSize), zstd.WithDecoderConcurrency(1))
		return decoder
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

func encode[T any](s fileSchema, items []T, targetSize int64, toRecord func(T) (any, error)) (data []byte, n int, err error) {
	var out bytes.Buffer
	compressor, _ := compressors.Get().(*zstd.Encoder)
	defer compressors.Put(compressor)
	encoder, err := ocf.NewEncoderWithSchema(s.parsed(), &out,
		ocf.WithCodec(ocf.ZStandard), ocf.WithZStandardEncoder(compressor), ocf.WithEncodingConfig(avroConfig),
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

// decode matches fields by name. With each record it passes the name of a field
// that our schema lacks and that is not null, if there is one.
func decode[T any](data []byte, ours fileSchema, visit func(record *T, unknownField string) error) (err error) {
	defer func() {
		if fault := recover(); fault != nil { // The library trusts the lengths that it reads.
			err = fmt.Errorf("the Avro file is damaged: %v", fault)
		}
	}()
	decompressor, _ := decompressors.Get().(*zstd.Decoder)
	defer decompressors.Put(decompressor)
	file, err := openContainer(data)
	if err != nil {
		return err
	}
	decoder, err := file.decoder(decompressor)
	if err != nil {
		return err
	}
	unknown := unknownFields(file.schema, ours.parsed())
	var shadow *ocf.Decoder // reads the same records as maps
	if len(unknown) > 0 {
		if shadow, err = file.decoder(decompressor); err != nil {
			return err
		}
	}
	for decoder.HasNext() {
		record := new(T)
		var generic map[string]any
		if err := decoder.Decode(record); err != nil {
			return err
		}
		if shadow != nil && shadow.HasNext() {
			if err := shadow.Decode(&generic); err != nil {
				return err
			}
		}
		if err := visit(record, firstSet(generic, unknown)); err != nil {
			return err
		}
	}
	return decoder.Error()
}

// unknownFields returns the paths of the fields that only theirs has.
func unknownFields(theirs, ours avro.Schema) (paths [][]string) {
	theirRecord, isRecord := theirs.(*avro.RecordSchema)
	ourRecord, isOurs := ours.(*avro.RecordSchema)
	if !isRecord || !isOurs {
		return nil
	}
	for _, field := range theirRecord.Fields() {
		at := slices.IndexFunc(ourRecord.Fields(), func(f *avro.Field) bool { return f.Name() == field.Name() })
		if at < 0 {
			paths = append(paths, []string{field.Name()})
			continue
		}
		for _, path := range unknownFields(field.Type(), ourRecord.Fields()[at].Type()) {
			paths = append(paths, append([]string{field.Name()}, path...))
		}
	}
	return paths
}

func firstSet(record map[string]any, paths [][]string) string {
	for _, path := range paths {
		var found any = record
		for _, name := range path {
			parent, _ := found.(map[string]any)
			found = parent[name]
		}
		if found != nil {
			return strings.Join(path, ".")
		}
	}
	return ""
}
