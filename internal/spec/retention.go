package spec

import "time"

// Retention limits how many snapshots or changelogs are kept.
type Retention struct {
	Min, Max int
	Age      time.Duration
}

// RetentionOptions say how much history expiry keeps.
type RetentionOptions struct {
	Snapshots, Changelogs      Retention
	ExpireLimit                int
	ConsumerLifetime           time.Duration
	ConsumersHoldOnlyChangelog bool
	CleanEmptyDirectories      bool
}

func (o *RetentionOptions) table() []Option {
	return []Option{
		{"snapshot.num-retained.min", "10", Anytime, "Snapshots kept whatever their age.", integer(&o.Snapshots.Min, 1, noLimit)},
		{"snapshot.num-retained.max", "2147483647", Anytime, "Most snapshots kept.", integer(&o.Snapshots.Max, 1, noLimit)},
		{"snapshot.time-retained", "1 h", Anytime, "How long a snapshot is kept after the next one replaces it.", duration(&o.Snapshots.Age)},
		{"snapshot.expire.limit", "50", Anytime, "Snapshots expired in one step. tamp takes steps until none is due.", integer(&o.ExpireLimit, 1, noLimit)},
		{"snapshot.clean-empty-directories", "false", Anytime, "Expiry and deleting a tag remove the bucket and partition directories that they leave empty.", boolean(&o.CleanEmptyDirectories)},
		{"changelog.num-retained.min", "(as for snapshots)", Anytime, "The same for changelogs, which may outlive their snapshots.", integer(&o.Changelogs.Min, 1, noLimit)},
		{"changelog.num-retained.max", "(as for snapshots)", Anytime, "Most changelogs kept.", integer(&o.Changelogs.Max, 1, noLimit)},
		{"changelog.time-retained", "(as for snapshots)", Anytime, "How long a changelog is kept.", duration(&o.Changelogs.Age)},
		{"consumer.expiration-time", unset, Anytime, "Idle time after which expiry forgets a consumer.", duration(&o.ConsumerLifetime)},
		{"consumer.changelog-only", "false", Anytime, "Consumers hold back changelogs, but not snapshots.", boolean(&o.ConsumersHoldOnlyChangelog)},
	}
}
