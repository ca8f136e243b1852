// Package storetest checks that a store keeps the contract of [store.Store].
// The built-in stores and tamp's own wrappers pass the same suite.
//
//	func TestStore(t *testing.T) {
//		storetest.Run(t, func(t *testing.T) store.Store { return newStore(t.TempDir()) })
//	}
//
//	func TestWrapper(t *testing.T) {
//		storetest.RunWrapper(t, func(inner store.Store) store.Store { return withCache(inner) })
//	}
package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/tamp-lake/tamp/store"
)

// Run tests a kind of store. Each subtest calls newStore for an empty one.
// The largest object has 17 MiB, and the largest directory 1,010 objects.
func Run(t *testing.T, newStore func(*testing.T) store.Store) {
	for _, test := range []struct {
		name string
		run  func(subject)
	}{
		{"DeclaresTraits", declaresTraits},
		{"WriteAndRead", writeAndRead},
		{"CreateNeverReplaces", createNeverReplaces},
		{"OnlyOneCreateWins", onlyOneCreateWins},
		{"Upload", upload},
		{"ListAndDelete", listAndDelete},
		{"DeletingADirectoryKeepsWhatItHolds", deletingADirectoryKeepsWhatItHolds},
		{"MoreThanOnePage", moreThanOnePage},
		{"OddCharactersInNames", oddCharactersInNames},
		{"NamesStayInside", namesStayInside},
		{"Cancelled", cancelled},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(subject{T: t, store: newStore(t)}) })
	}
}

// RunWrapper tests a store that wraps another. The wrapper must pass [Run], and must
// hide neither the traits of the inner store nor anything else that [store.As] looks for.
func RunWrapper(t *testing.T, wrap func(inner store.Store) store.Store) {
	Run(t, func(*testing.T) store.Store { return wrap(store.NewMemory()) })
	t.Run("Unwraps", func(t *testing.T) {
		inner := objectStore{store.NewMemory()}
		wrapper := wrap(inner)
		if _, found := store.As[objectStore](wrapper); !found {
			t.Error("the wrapper hides the inner store, and so a catalog's lock; give it the method Unwrap() store.Store")
		}
		if got := store.TraitsOf(wrapper); got != inner.Traits() {
			t.Errorf("the wrapper has the traits %+v, but the inner store %+v", got, inner.Traits())
		}
	})
}

// objectStore has traits that its location does not give away.
type objectStore struct{ store.Store }

func (objectStore) Traits() store.Traits { return store.Traits{ObjectStore: true} }

// subject is a test with its store. A check that fails ends the test.
type subject struct {
	*testing.T
	store store.Store
}

func (t subject) ok(err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (t subject) expectError(err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func (t subject) put(name, content string) {
	t.Helper()
	t.ok(t.store.Put(t.Context(), name, []byte(content)))
}

func (t subject) expectObject(name string, want []byte) {
	t.Helper()
	got, err := t.store.Get(t.Context(), name)
	t.ok(err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%q holds %d bytes that are not the %d written", name, len(got), len(want))
	}
}

func (t subject) expectMissing(name string) {
	t.Helper()
	_, err := t.store.Get(t.Context(), name)
	t.expectError(err, store.ErrNotFound)
}

// list spells a directory as "name/", and an object as "name size".
func (t subject) list(dir string) (entries []string) {
	t.Helper()
	objects, err := t.store.List(t.Context(), dir)
	t.ok(err)
	for _, object := range objects {
		switch {
		case object.IsDir && object.Size != 0:
			t.Fatalf("the directory %q is listed with a size", object.Name)
		case object.IsDir:
			entries = append(entries, object.Name+"/")
		case object.Modified.IsZero():
			t.Fatalf("%q is listed without its time", object.Name)
		default:
			entries = append(entries, fmt.Sprint(object.Name, " ", object.Size))
		}
	}
	return entries
}

func (t subject) expectListing(dir string, want ...string) {
	t.Helper()
	if got := t.list(dir); !slices.Equal(got, want) {
		t.Fatalf("%q lists %q, want %q", dir, got, want)
	}
}
