package integration_test

import (
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/internal/testkit/testenv"
	"github.com/tamp-lake/tamp/schema"
)

// javaOption is an option as a jar declares it.
type javaOption struct {
	key, defaultValue string
	fallbackKeys      []string
}

// listOptions returns the options of some classes below org.apache.paimon, and fails if there are fewer than expected.
func listOptions(t *testing.T, artifact, version string, atLeast int, classes ...string) (options []javaOption) {
	t.Helper()
	testenv.Need(t, testenv.HaveJava())
	args := []string{artifact, version}
	for _, class := range classes {
		args = append(args, "org.apache.paimon."+class)
	}
	output, err := outputOf(exec.Command("option-lister/option-lister", args...))
	tabletest.OK(t, err)
	for line := range strings.Lines(output) {
		columns := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		options = append(options, javaOption{columns[0], columns[1], columns[2:]})
	}
	if len(options) < atLeast {
		t.Fatalf("found only %d options in %v", len(options), classes)
	}
	return options
}

func TestEveryOptionOfPaimonIsClassified(t *testing.T) {
	t.Parallel()
	const parquet = "shade.org.apache.parquet.hadoop."
	options := slices.Concat(
		listOptions(t, "paimon-bundle", newJava, 400, "CoreOptions", "iceberg.IcebergOptions",
			parquet+"ParquetOutputFormat", parquet+"ParquetInputFormat", parquet+"codec.ZstandardCodec"),
		// This is the newest Flink connector that Maven resolves. It has the core of its own release too.
		listOptions(t, "paimon-flink-1.20", "1.3.1", 280, "flink.FlinkConnectorOptions", "CoreOptions"),
	)
	for _, o := range options {
		for _, key := range append([]string{o.key}, o.fallbackKeys...) {
			if _, hasNoBearing := spec.WhyNoBearing(key); !hasNoBearing && !spec.Known(key) {
				t.Errorf("%s is neither honoured, nor refused, nor listed as without bearing", key)
			}
		}
		honoured, isHonoured := spec.Find(o.key)
		for _, fallback := range o.fallbackKeys {
			if same, _ := spec.Find(fallback); isHonoured && same.Key != honoured.Key {
				t.Errorf("%s is honoured, but not under its older name %s", o.key, fallback)
			}
			if spec.Known(o.key) && !spec.Known(fallback) {
				t.Errorf("%s is refused, but not under its older name %s", o.key, fallback)
			}
		}
	}
}

func TestJavasDefaultsAreOurs(t *testing.T) {
	t.Parallel()
	// docs/options.md gives the reason for each of these.
	differs := []string{"commit.max-retries", "continuous.discovery-interval", "metadata.stats-dense-store"}
	resolve := func(options map[string]string) *spec.Table {
		s, err := schema.New(tabletest.Define(t, "k INT, p STRING", "key=k,p", "partition=p"))
		tabletest.OK(t, err)
		s.Options = options
		return spec.Inspect(s)
	}
	unset := resolve(nil)
	for _, o := range listOptions(t, "paimon-bundle", newJava, 350, "CoreOptions") {
		if o.defaultValue == "" || o.defaultValue == "{}" {
			continue
		}
		set := resolve(map[string]string{o.key: o.defaultValue})
		for _, p := range set.Problems {
			t.Errorf("Java's default is refused: %v", p.Err)
		}
		if same := reflect.DeepEqual(set.Options, unset.Options); same == slices.Contains(differs, o.key) {
			t.Errorf("%s: Java's default is %s, and that it is ours is %t", o.key, o.defaultValue, same)
		}
	}
}
