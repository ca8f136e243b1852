package manifest

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"github.com/hamba/avro/v2"
	"github.com/hamba/avro/v2/ocf"
	"github.com/klauspost/compress/zstd"
)

const schemaKey = "avro.schema"

// container is an Avro file. Parsing its schema costs more than a small file's records, and the
// library would do it each time, so that gets a header with an empty one and is told the real one apart.
type container struct {
	avro.API
	schema         avro.Schema
	header, blocks []byte
}

func openContainer(data []byte) (c container, err error) {
	// The library takes a file that breaks off for one that ends.
	var header ocf.Header
	if err := avroConfig.Unmarshal(ocf.HeaderSchema, data, &header); err != nil || !bytes.HasSuffix(data, header.Sync[:]) {
		return c, errors.New("it is not a whole Avro file")
	}
	if c.schema, err = parseSchema(string(header.Meta[schemaKey])); err != nil {
		return c, err
	}
	_, c.blocks, _ = bytes.Cut(data, header.Sync[:])
	c.API, header.Meta[schemaKey] = avroConfig, []byte(`"null"`)
	c.header, err = avroConfig.Marshal(ocf.HeaderSchema, header)
	return c, err
}

func (c container) decoder(decompressor *zstd.Decoder) (*ocf.Decoder, error) {
	return ocf.NewDecoder(io.MultiReader(bytes.NewReader(c.header), bytes.NewReader(c.blocks)), ocf.WithDecoderConfig(c), ocf.WithZStandardDecoder(decompressor))
}

// NewDecoder implements avro.API.
func (c container) NewDecoder(_ avro.Schema, r io.Reader) *avro.Decoder {
	return c.API.NewDecoder(c.schema, r)
}

var (
	parsedMu sync.Mutex
	parsed   = map[string]avro.Schema{} // by their text
)

func parseSchema(text string) (s avro.Schema, err error) {
	const kept = 32 // Each release of a writer has three.
	parsedMu.Lock()
	defer parsedMu.Unlock()
	if s = parsed[text]; s != nil {
		return s, nil
	}
	if len(parsed) == kept {
		clear(parsed)
	}
	if s, err = avro.ParseWithCache(text, "", &avro.SchemaCache{}); err == nil {
		parsed[text] = s
	}
	return s, err
}
