package spec

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/tamp-lake/tamp/internal/redact"
	"github.com/tamp-lake/tamp/schema"
)

// Refusal is an option that changes what a table means, and that tamp does not implement.
type Refusal struct {
	Pattern string   // a key, in which * stands for anything
	Allowed []string // values that are harmless
	Reading bool     // whether reads are refused too
	Why     string
}

var off = []string{"false"}

// Refusals lists every refused option.
var Refusals = []Refusal{
	{"type", []string{"table", "materialized-table"}, true, "it is another kind of table"},
	{"file.format", []string{"parquet"}, true, "tamp reads only Parquet"},
	{"changelog-file.format", []string{"parquet"}, true, "tamp reads only Parquet"},
	{"file.format.per.level", nil, true, "tamp reads only Parquet"},
	{"manifest.format", []string{"avro"}, true, "tamp reads only Avro manifests"},
	{"blob-*field", nil, true, "values live in side files"},
	{"vector-field", nil, true, "values live in side files"},
	{"video-frame-field", nil, true, "values live in side files"},
	{"fields.*.map.storage-layout", []string{"default"}, true, "maps are shredded into other columns"},
	{"data-evolution.enabled", off, true, "files hold slices of columns"},
	{"pk-clustering-override", off, true, "files are not in key order"},
	{"primary-key.nullable", off, true, "keys may be null"},
	{"branch", []string{"main"}, true, "tamp works on the main branch"},
	{"scan.fallback-branch", nil, true, "reads draw on another branch"},
	{"scan.primary-branch", nil, true, "reads draw on another branch"},
	{"chain-table.enabled", off, true, "reads draw on other branches"},
	{"query-auth.enabled", off, true, "a catalog enforces access rules"},
	{"scan.timestamp", nil, true, "use scan.timestamp-millis"},
	{"scan.version", nil, true, "use scan.snapshot-id or scan.tag-name"},
	{"scan.watermark", nil, true, "tamp does not track watermarks"},
	{"scan.bounded.watermark", nil, true, "tamp does not track watermarks"},
	{"scan.*creation-time-millis", nil, true, "tamp does not select files by age"},
	{"scan.bucket", nil, true, "filter on the bucket key instead"},
	{"scan.ignore-*-files", off, true, "tamp never skips a damaged or missing file"},
	{"incremental-*", nil, true, "read the changelog between two snapshots instead"},
	{"upsert-key", nil, false, "stored rows would differ from Java's"},
	{"row-tracking.enabled", off, false, "rewrites would lose row ids"},
	{"data-file.external-paths", nil, false, "files would land in the wrong store"},
	{"file-index.*.columns", nil, false, "rewrites would lose the index"},
	{"pk-*.index.columns", nil, false, "the index would refer to replaced files"},
	{"lookup.remote-file.enabled", off, false, "rewrites would lose the lookup files"},
	{"manifest.sidecar.enabled", off, false, "merged manifests would lose their sidecars"},
	{"manifest-sort.enabled", off, false, "merged manifests would lose their order"},
	{"clustering.incremental", off, false, "compaction would destroy the clustering"},
	{"metadata.iceberg.storage", []string{"disabled"}, false, "Iceberg readers would go stale and then lose files"},
	{"commit.callbacks", nil, false, "the callbacks would not run"},
	{"tag.callbacks", nil, false, "the callbacks would not run"},
	{"metastore.partitioned-table", off, false, "the metastore would miss partitions"},
	{"metastore.tag-to-partition", nil, false, "the metastore would miss tags"},
	{"tag.automatic-creation", []string{"none", "process-time", "watermark"}, false, "tamp has no batch jobs to tag"},
	{"tag.create-success-file", off, false, "the success files would be missing"},
	{"tag.time-expire-enabled", []string{"true"}, false, "tags would expire all the same"},
	{"snapshot.watermark-idle-timeout", nil, false, "an idle table would get no tags"},
	{"partition.expiration-strategy", []string{"values-time", "update-time"}, false, "the strategy is Java code"},
}

func (r Refusal) matches(key string) bool {
	if !strings.Contains(r.Pattern, "*") {
		return key == r.Pattern
	}
	matches, _ := path.Match(r.Pattern, key)
	return matches
}

func (r Refusal) covers(key, value string) bool {
	return r.matches(key) && value != "" && !slices.Contains(r.Allowed, strings.ToLower(value))
}

// refuse names the first option that rules out reading, or writing.
func refuse(options map[string]string, writing bool) error {
	for _, key := range slices.Sorted(maps.Keys(options)) {
		for _, r := range Refusals {
			if (writing || r.Reading) && r.covers(key, options[key]) {
				return fmt.Errorf("option %s=%s is %w: %s", key, redact.Text(options[key]), schema.ErrUnsupported, r.Why)
			}
		}
		if strings.HasPrefix(key, "tamp.") && !Known(key) {
			return fmt.Errorf("option %s is %w: this release of tamp does not know it", key, schema.ErrUnsupported)
		}
	}
	return nil
}

// Known reports whether tamp acts on an option or checks it.
func Known(key string) bool {
	_, found := Find(key)
	return found || slices.ContainsFunc(slices.Concat(Refusals, markingDone), func(r Refusal) bool { return r.matches(key) })
}

// CheckWriter refuses a table that can be read and compacted, but not given new rows.
func (t *Table) CheckWriter() error {
	if t.CrossPartition() && t.Dynamic() {
		return fmt.Errorf("writing with bucket=-1 and a primary key that omits a partition column is %w: "+
			"it needs an index of every key; add the partition columns to the key", schema.ErrUnsupported)
	}
	return t.refuseMarkingDone()
}

// markingDone is refused only where tamp would take the place of the Flink job that marks.
var markingDone = []Refusal{{Pattern: "partition.idle-time-to-done"}, {Pattern: "partition.end-input-to-done", Allowed: off}}

func (t *Table) refuseMarkingDone() error {
	for _, r := range markingDone {
		if len(t.Schema.PartitionKeys) > 0 && r.covers(r.Pattern, t.Schema.Options[r.Pattern]) {
			return fmt.Errorf("option %s is %w here: no partition would be marked done", r.Pattern, schema.ErrUnsupported)
		}
	}
	return nil
}
