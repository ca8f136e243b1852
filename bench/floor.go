package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/table"
)

func copiedShare(location string) (float64, error) {
	t, err := table.Open(context.Background(), location)
	if err != nil {
		return 0, err
	}
	h, err := compactor.ReadHistory(context.Background(), t, 1)
	if err != nil {
		return 0, err
	}
	return float64(h.Compactions[0].CopiedBytes) / float64(h.Compactions[0].OutputBytes), nil
}

// cpuSeconds returns what some work costs this process.
func cpuSeconds(work func()) float64 {
	var before, after syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &before)
	work()
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &after)
	return time.Duration(after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano()).Seconds()
}

// compressionFloor returns the CPU seconds of zstd alone: decompressing the live pages of one table, and compressing those of another that shrink.
func compressionFloor(before, after string) (seconds float64, err error) {
	decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	defer decoder.Close()
	encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
		zstd.WithEncoderCRC(false), zstd.WithAllLitEntropyCompression(true), zstd.WithWindowSize(1<<20))
	var raw, packed []byte
	err = eachLivePage(before, func(page []byte) (err error) {
		seconds += cpuSeconds(func() { raw, err = decoder.DecodeAll(page, raw[:0]) })
		return err
	})
	if err != nil {
		return 0, err
	}
	err = eachLivePage(after, func(page []byte) (err error) {
		if raw, err = decoder.DecodeAll(page, raw[:0]); len(page) < len(raw) {
			seconds += cpuSeconds(func() { packed = encoder.EncodeAll(raw, packed[:0]) })
		}
		return err
	})
	return seconds, err
}

func eachLivePage(location string, visit func(compressed []byte) error) error {
	t, err := table.Open(context.Background(), location)
	if err != nil {
		return err
	}
	state, err := t.Log().Head(context.Background())
	if err != nil {
		return err
	}
	for _, b := range state.Buckets {
		for _, f := range b.Files {
			paths, _ := filepath.Glob(filepath.Join(location, "bucket-*", f.Name))
			data, err := os.ReadFile(paths[0])
			if err == nil {
				err = eachPage(data, visit)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// eachPage leaves out the copies of the key columns.
func eachPage(file []byte, visit func(compressed []byte) error) error {
	var footer format.FileMetaData
	end := len(file) - 8
	if err := thrift.Unmarshal(new(thrift.CompactProtocol), bytes.Clone(file[end-int(binary.LittleEndian.Uint32(file[end:])):end]), &footer); err != nil {
		return err
	}
	for _, group := range footer.RowGroups {
		for _, column := range group.Columns {
			meta, start := column.MetaData, column.MetaData.DataPageOffset
			if meta.DictionaryPageOffset > 0 {
				start = meta.DictionaryPageOffset
			}
			for rest := file[start : start+meta.TotalCompressedSize]; len(rest) > 0 && !strings.HasPrefix(meta.PathInSchema[0], schema.KeyPrefix); {
				var header format.PageHeader
				reader := new(thrift.CompactProtocol).NewReaderFromBytes(rest)
				if err := thrift.NewDecoder(reader).Decode(&header); err != nil {
					return err
				}
				rest = rest[reader.BytesRead():]
				if err := visit(rest[:header.CompressedPageSize]); err != nil {
					return err
				}
				rest = rest[header.CompressedPageSize:]
			}
		}
	}
	return nil
}
