// Package sentinel makes errors that match a sentinel without repeating its words.
//
// Wrapping store.ErrExists with %w would add "file already exists" to a message. Instead,
//
//	err := sentinel.Errorf(store.ErrExists, "the tag %s exists already", "v1")
//
// reads "the tag v1 exists already", and errors.Is(err, store.ErrExists) is true.
package sentinel

import "fmt"

// Errorf is fmt.Errorf, and its result also matches the sentinel.
func Errorf(sentinel error, format string, args ...any) error {
	return &matching{err: fmt.Errorf(format, args...), sentinel: sentinel}
}

type matching struct{ err, sentinel error }

func (m *matching) Error() string   { return m.err.Error() }
func (m *matching) Unwrap() []error { return []error{m.err, m.sentinel} }
