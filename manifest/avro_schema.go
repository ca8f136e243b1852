package manifest

import (
	"fmt"
	"strings"
	"sync"

	"github.com/hamba/avro/v2"
)

// The schemas of Paimon 2.1.0, which 2.0.0 also reads.
var (
	entrySchema = newSchema(
		required("_VERSION", `"int"`), required("_KIND", `"int"`), required("_PARTITION", `"bytes"`),
		required("_BUCKET", `"int"`), required("_TOTAL_BUCKETS", `"int"`),
		required("_FILE", record("record__FILE",
			required("_FILE_NAME", `"string"`), required("_FILE_SIZE", `"long"`), required("_ROW_COUNT", `"long"`),
			required("_MIN_KEY", `"bytes"`), required("_MAX_KEY", `"bytes"`),
			required("_KEY_STATS", stats("record__FILE__KEY_STATS")), required("_VALUE_STATS", stats("record__FILE__VALUE_STATS")),
			required("_MIN_SEQUENCE_NUMBER", `"long"`), required("_MAX_SEQUENCE_NUMBER", `"long"`),
			required("_SCHEMA_ID", `"long"`), required("_LEVEL", `"int"`), required("_EXTRA_FILES", array(`"string"`)),
			optional("_CREATION_TIME", `{"type":"long","logicalType":"timestamp-millis"}`),
			optional("_DELETE_ROW_COUNT", `"long"`), optional("_EMBEDDED_FILE_INDEX", `"bytes"`),
			optional("_FILE_SOURCE", `"int"`), optional("_VALUE_STATS_COLS", array(`"string"`)),
			optional("_EXTERNAL_PATH", `"string"`), optional("_FIRST_ROW_ID", `"long"`),
			optional("_WRITE_COLS", array(`"string"`)), optional("_WRITE_COLS_SEQUENCES", array(`"long"`)))))

	listSchema = newSchema(
		required("_VERSION", `"int"`), required("_FILE_NAME", `"string"`), required("_FILE_SIZE", `"long"`),
		required("_NUM_ADDED_FILES", `"long"`), required("_NUM_DELETED_FILES", `"long"`),
		required("_PARTITION_STATS", stats("record__PARTITION_STATS")), required("_SCHEMA_ID", `"long"`),
		optional("_MIN_BUCKET", `"int"`), optional("_MAX_BUCKET", `"int"`),
		optional("_MIN_LEVEL", `"int"`), optional("_MAX_LEVEL", `"int"`),
		optional("_MIN_ROW_ID", `"long"`), optional("_MAX_ROW_ID", `"long"`),
		optional("_TOTAL_BUCKETS", `"int"`), optional("_EXTRA_FILES", array(`"string"`)))

	indexSchema = newSchema(
		required("_VERSION", `"int"`), required("_KIND", `"int"`), required("_PARTITION", `"bytes"`),
		required("_BUCKET", `"int"`), required("_INDEX_TYPE", `"string"`), required("_FILE_NAME", `"string"`),
		required("_FILE_SIZE", `"long"`), required("_ROW_COUNT", `"long"`),
		optional("_DELETIONS_VECTORS_RANGES", array(nullable(record("record__DELETIONS_VECTORS_RANGES",
			required("f0", `"string"`), required("f1", `"int"`), required("f2", `"int"`), optional("_CARDINALITY", `"long"`))))),
		optional("_EXTERNAL_PATH", `"string"`),
		optional("_GLOBAL_INDEX", record("record__GLOBAL_INDEX",
			required("_ROW_RANGE_START", `"long"`), required("_ROW_RANGE_END", `"long"`), required("_INDEX_FIELD_ID", `"int"`),
			optional("_EXTRA_FIELD_IDS", array(`"int"`)), optional("_INDEX_META", `"bytes"`), optional("_SOURCE_META", `"bytes"`))))
)

// fileSchema is an Avro schema. File headers get the original text, because the library would print the parsed schema differently.
type fileSchema struct {
	text   string
	parsed func() avro.Schema
}

func newSchema(fields ...string) fileSchema {
	text := fmt.Sprintf(`{"type":"record","name":"record","namespace":"org.apache.paimon.avro.generated","fields":[%s]}`,
		strings.Join(fields, ","))
	return fileSchema{text, sync.OnceValue(func() avro.Schema {
		parsed, err := avro.ParseWithCache(text, "", &avro.SchemaCache{})
		if err != nil {
			panic(err)
		}
		return parsed
	})}
}

func record(name string, fields ...string) string {
	return fmt.Sprintf(`{"type":"record","name":%q,"fields":[%s]}`, name, strings.Join(fields, ","))
}

func required(name, typ string) string { return fmt.Sprintf(`{"name":%q,"type":%s}`, name, typ) }

func optional(name, typ string) string {
	return fmt.Sprintf(`{"name":%q,"type":%s,"default":null}`, name, nullable(typ))
}

func nullable(typ string) string { return `["null",` + typ + `]` }
func array(items string) string  { return `{"type":"array","items":` + items + `}` }

func stats(name string) string {
	return record(name, required("_MIN_VALUES", `"bytes"`), required("_MAX_VALUES", `"bytes"`),
		optional("_NULL_COUNTS", array(nullable(`"long"`))))
}
