package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

// Each table is one that tamp would not create. Its release says what the rows are before tamp compacts them.
func TestRealReleasesAcceptedTablesThatTampKeeps(t *testing.T) {
	t.Parallel()
	const grouped = "merge-engine=partial-update fields.g.sequence-group=a "
	for release, tables := range map[string][]struct{ key, options string }{
		"0.8.2": {
			{"", "bucket=3"},
			{"k", "bucket=1 record-level.time-field=dropped"},
		},
		"1.0.1": {
			{"k", "bucket=1 " + grouped + "fields.b.aggregate-function=sum"},
			{"k", "bucket=1 " + grouped + "ignore-delete=true partial-update.remove-record-on-sequence-group=g"},
			{"k", "bucket=1 merge-engine=partial-update fields.k,g.sequence-group=a"},
		},
		"1.3.1": {
			{"k", "bucket=1 changelog-producer=lookup full-compaction.delta-commits=2 metastore.partitioned-table=true incremental-between-scan-mode=delta"},
			{"k", "bucket=1 changelog-producer=full-compaction force-lookup=true"},
			{"k", "bucket=1 merge-engine=partial-update fields.g.sequence-group=k,a"},
			{"", "record-level.expire-time=1d record-level.time-field=g"},
		},
	} {
		t.Run(release, func(t *testing.T) {
			other := peer(t, release)
			for _, c := range tables {
				table := inWarehouse(t)
				other.create(t, table, "k INT, g INT, a INT, b INT", c.key, strings.Fields(c.options+" write-only=true file.format=parquet")...)
				for commit := range 4 {
					other.write(t, table, tabletest.Each(20, func(i int) string {
						return fmt.Sprintf(`{"k":%d,"g":%d,"a":%d,"b":%d}`, i+5*commit, i*commit%3, i+commit, 100*commit+i)
					}))
					if commit%2 == 0 {
						continue
					}
					want := parseRows(t, other.run(t, "read", table))
					expect(t, []client{tamp}, want, table)
					tamp.run(t, "compact", table, "--full")
					expect(t, []client{tamp, other}, want, table)
				}
				expectWords(t, notesOf(t, "check", table, "--deep"), "(this stops", "Found no faults")
			}
		})
	}
}
