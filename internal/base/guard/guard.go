// Package guard keeps a bug that one table meets from ending the process that works on many.
// If a merge panics under [Run], that table fails with "internal error: ...", and the other tables go on.
package guard

import "fmt"

// Run does some work, and returns its panic as an error.
func Run(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error: %v", cause)
		}
	}()
	return work()
}
