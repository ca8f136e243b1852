package manifest_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/hamba/avro/v2"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
)

// respelled is an Avro type spelled another way, with a way to encode values in that spelling.
type respelled struct {
	schema string
	// convert reads a value of the original type, and returns it encoded.
	convert func(*avro.Reader) []byte
}

func long(n int) []byte { return binary.AppendVarint(nil, int64(n)) }

// respell changes what Avro leaves to a writer: which values may be null, the order of branches
// and of fields, further fields, and the blocks of arrays.
func respell(random *rand.Rand, original avro.Schema) respelled {
	union, optional := original.(*avro.UnionSchema)
	if optional {
		original = union.Types()[1]
	}
	value := respellValue(random, original)
	if !optional && random.IntN(2) == 0 {
		return value
	}
	null := random.IntN(2)
	branches := []string{value.schema, value.schema}
	branches[null] = `"null"`
	return respelled{"[" + strings.Join(branches, ",") + "]", func(r *avro.Reader) []byte {
		if optional && r.ReadLong() == 0 {
			return long(null)
		}
		return append(long(1-null), value.convert(r)...)
	}}
}

func respellValue(random *rand.Rand, original avro.Schema) respelled {
	switch original := original.(type) {
	case *avro.RecordSchema:
		return respellRecord(random, original)
	case *avro.ArraySchema:
		item := respell(random, original.Items())
		return respelled{`{"type":"array","items":` + item.schema + `}`, func(r *avro.Reader) (out []byte) {
			r.ReadArrayCB(func(r *avro.Reader) bool {
				encoded := item.convert(r)
				if random.IntN(2) == 0 {
					out = slices.Concat(out, long(1), encoded)
				} else {
					out = slices.Concat(out, long(-1), long(len(encoded)), encoded)
				}
				return true
			})
			return append(out, 0)
		}}
	}
	return respelled{original.String(), func(r *avro.Reader) []byte {
		if original.Type() == avro.Int || original.Type() == avro.Long {
			return binary.AppendVarint(nil, r.ReadLong())
		}
		text := r.ReadBytes()
		return append(long(len(text)), text...)
	}}
}

func respellRecord(random *rand.Rand, original *avro.RecordSchema) respelled {
	var fields []respelled
	add := func(name string, field respelled) {
		field.schema = fmt.Sprintf(`{"name":%q,"type":%s}`, name, field.schema)
		fields = append(fields, field)
	}
	for _, field := range original.Fields() {
		add(field.Name(), respell(random, field.Type()))
	}
	add("LATER", respelled{`["double","null"]`, func(*avro.Reader) []byte { return long(1) }})

	order := random.Perm(len(fields))
	var schemas []string
	for _, i := range order {
		schemas = append(schemas, fields[i].schema)
	}
	schema := fmt.Sprintf(`{"type":"record","name":%q,"fields":[%s]}`, original.Name(), strings.Join(schemas, ","))
	return respelled{schema, func(r *avro.Reader) (out []byte) {
		var encoded [][]byte
		for _, field := range fields {
			encoded = append(encoded, field.convert(r))
		}
		for _, i := range order {
			out = append(out, encoded[i]...)
		}
		return out
	}}
}

func expectSameRespelled[T any](t *testing.T, random *rand.Rand, file []byte, decode func([]byte) ([]T, error)) {
	text, count, records := unpack(t, file)
	original, err := avro.ParseWithCache(text, "", &avro.SchemaCache{})
	OK(t, err)
	other := respell(random, original)
	reader := avro.NewReader(nil, 0).Reset(records)
	var converted []byte
	for range count {
		converted = append(converted, other.convert(reader)...)
	}

	want, err := decode(file)
	OK(t, err)
	got, err := decode(pack(other.schema, count, converted))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v and the error %v under the schema %s", got, err, other.schema)
	}
}

func FuzzEverySpellingOfASchemaGivesTheSameEntries(f *testing.F) {
	for seed := range uint64(30) {
		f.Add(seed)
	}
	files := samples(f)
	f.Fuzz(func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		expectSameRespelled(t, random, files[0], manifest.Decode)
		expectSameRespelled(t, random, files[1], manifest.DecodeList)
		expectSameRespelled(t, random, files[2], manifest.DecodeIndex)
	})
}

// Paimon 0.8 writes this root.
func TestARootThatMayBeNull(t *testing.T) {
	list, _, record := unpack(t, samples(t)[1])
	root := `["null",` + list + `]`
	metas, err := manifest.DecodeList(pack(root, 1, append(long(1), record...)))
	OK(t, err)
	if len(metas) != 1 || metas[0].Version != 2 || metas[0].Name != "m" {
		t.Errorf("got %+v", metas)
	}
	_, err = manifest.DecodeList(pack(root, 1, long(0)))
	Refused(t, err, "an entry is null")
}

func TestANullIsNotTakenForZero(t *testing.T) {
	list, _, record := unpack(t, samples(t)[1])
	withoutVersion := record[1:]
	for typ, null := range map[string][]byte{`"null"`: nil, `["int","null"]`: long(1)} {
		_, err := manifest.DecodeList(pack(strings.Replace(list, `"int"`, typ, 1), 1, append(null, withoutVersion...)))
		Refused(t, err, "_VERSION is null")
	}
}
