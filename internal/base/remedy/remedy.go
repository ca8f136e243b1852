// Package remedy lets an error say which compaction would mend it, so that the command line can spell
// that as a command. The SDK's own messages name no flags.
//
//	return remedy.Compaction{Err: err, Force: true}
//
// reads as err does, and tamp adds "(run tamp compact --force)" when it prints it.
package remedy

// Compaction is an error that a full compaction would mend.
type Compaction struct {
	Err error
	// Force is set if every file must be rewritten.
	Force bool
	// Options must be overridden for that compaction. Each is "key=value".
	Options []string
}

func (c Compaction) Error() string { return c.Err.Error() }
func (c Compaction) Unwrap() error { return c.Err }
