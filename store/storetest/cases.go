package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/tamp-lake/tamp/store"
)

func declaresTraits(t subject) {
	if _, found := store.As[interface{ Traits() store.Traits }](t.store); !found {
		t.Error("the store has neither Traits nor Unwrap, so whether a commit beside Java is safe would be guessed from its location")
	}
}

func writeAndRead(t subject) {
	const name = "p=a b%2Fc+é/bucket-0/data"
	ctx := t.Context()
	t.expectMissing(name)
	t.expectError(t.store.ReadAt(ctx, name, make([]byte, 1), 0), store.ErrNotFound)

	t.ok(t.store.Put(ctx, name, nil))
	t.expectObject(name, nil)
	t.put(name, "0123456789")
	part := make([]byte, 4)
	t.ok(t.store.ReadAt(ctx, name, part, 6))
	if string(part) != "6789" {
		t.Errorf("read %q, want 6789", part)
	}
	for _, outside := range []int64{7, 10, -2} {
		t.expectError(t.store.ReadAt(ctx, name, part, outside), io.ErrUnexpectedEOF)
	}
}

func createNeverReplaces(t subject) {
	ctx := t.Context()
	t.ok(t.store.Create(ctx, "x", []byte("first")))
	t.expectError(t.store.Create(ctx, "x", []byte("second")), store.ErrExists)
	t.expectObject("x", []byte("first"))

	t.ok(t.store.Delete(ctx, "x"))
	t.ok(t.store.Create(ctx, "x", []byte("third")))
	t.expectObject("x", []byte("third"))
}

// onlyOneCreateWins races with Publish, since a store may answer a bare Create that overlaps another with "try again".
func onlyOneCreateWins(t subject) {
	const rounds, racers = 10, 8
	var want []string
	for round := range rounds {
		name := fmt.Sprint("snapshot/", round)
		results := make([]error, racers)
		var racing sync.WaitGroup
		for i := range racers {
			racing.Go(func() { results[i] = store.Publish(t.Context(), t.store, name, []byte{byte(i)}) })
		}
		racing.Wait()
		winners := 0
		for i, err := range results {
			if err == nil {
				winners++
				t.expectObject(name, []byte{byte(i)})
			} else {
				t.expectError(err, store.ErrExists)
			}
		}
		if winners != 1 {
			t.Fatalf("%d creates of one name succeeded", winners)
		}
		want = append(want, fmt.Sprint(round, " 1"))
	}
	t.expectListing("snapshot", want...) // No temporary file is left.
}

func upload(t subject) {
	data := make([]byte, 17<<20) // On S3, that is three parts.
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, size := range []int{0, 100, 8 << 20, len(data)} {
		aborted := t.startUpload("file", data[:size])
		aborted.Abort()
		t.expectListing("")

		committed := t.startUpload("file", data[:size])
		t.ok(committed.Commit())
		committed.Abort()
		t.expectObject("file", data[:size])
		t.ok(t.store.Delete(t.Context(), "file"))
		t.expectListing("")
	}
}

// startUpload writes in pieces that fit no part's size, and checks that the object does not show yet.
func (t subject) startUpload(name string, data []byte) store.Upload {
	t.Helper()
	upload, err := t.store.Upload(t.Context(), name)
	t.ok(err)
	pieces := io.LimitReader(bytes.NewReader(data), int64(len(data))) // It hides WriteTo, which would bypass the buffer.
	_, err = io.CopyBuffer(upload, pieces, make([]byte, 1_000_003))
	t.ok(err)
	t.expectMissing(name)
	return upload
}

func listAndDelete(t subject) {
	ctx := t.Context()
	t.expectListing("nothing")
	for _, name := range []string{"b", "a/x/deep", "a/y", "ab/z"} {
		t.put(name, name)
	}
	t.expectListing("", "a/", "ab/", "b 1")
	t.expectListing("a", "x/", "y 3")
	t.ok(t.store.Delete(ctx, "a/y", "never", "b"))
	t.ok(t.store.Delete(ctx, "never"))
	t.ok(t.store.Delete(ctx))
	t.expectListing("a", "x/")
}

func deletingADirectoryKeepsWhatItHolds(t subject) {
	ctx := t.Context()
	t.put("p=1/bucket-0/data", "1")
	t.put("p=2/bucket-0/data", "2")
	t.ok(t.store.Delete(ctx, "p=1/bucket-0/"))
	t.ok(t.store.Delete(ctx, "p=1/bucket-0/", "p=1/", "never/"))
	t.expectObject("p=1/bucket-0/data", []byte("1"))

	for _, name := range []string{"p=1/bucket-0/data", "p=1/bucket-0/", "p=1/"} {
		t.ok(t.store.Delete(ctx, name))
	}
	t.expectListing("", "p=2/")
}

func moreThanOnePage(t subject) {
	var names, want []string
	for i := range 1010 {
		name := fmt.Sprintf("many/%04d", i)
		t.put(name, "")
		names = append(names, name)
		want = append(want, fmt.Sprintf("%04d 0", i))
	}
	t.expectListing("many", want...)
	t.ok(t.store.Delete(t.Context(), names[1:]...))
	t.expectListing("many", want[0])
}

// oddCharactersInNames matters because partition values become directory names.
func oddCharactersInNames(t subject) {
	const lookalike = "p=\ufffd/x" // what XML makes of the characters that it lacks
	t.put(lookalike, "")
	var names []string
	for _, odd := range []string{
		" ", "+", "%", "%2F", "%zz", "&<>'\"", "?#", "~!$(),;@`|", "é日😀", "\t", "\r\n", "\x01", "\u0085\u2028", "\uffff",
	} {
		dir := "p=" + odd
		base := odd + "x" + odd
		t.put(dir+"/x", "")
		t.ok(t.store.Create(t.Context(), dir+"/"+base, []byte("1")))
		names = append(names, dir+"/x", dir+"/"+base)

		t.expectObject(dir+"/"+base, []byte("1"))
		want := []string{base + " 1", "x 0"}
		slices.Sort(want)
		t.expectListing(dir, want...)
		if root := t.list(""); !slices.Contains(root, dir+"/") {
			t.Errorf("%q is not among %q", dir, root)
		}
	}
	t.ok(t.store.Delete(t.Context(), names...))
	for _, name := range names {
		t.expectMissing(name)
	}
	t.expectObject(lookalike, nil)
}

// namesStayInside wants an error other than ErrNotFound, which would show that the store went to look.
func namesStayInside(t subject) {
	ctx := t.Context()
	t.put("fine", "")
	for _, name := range []string{"../x", "a/../../x", "/x", "", ".", "a//b", `a\..\x`} {
		_, getErr := t.store.Get(ctx, name)
		_, uploadErr := t.store.Upload(ctx, name)
		for call, err := range map[string]error{
			"Get":    getErr,
			"Upload": uploadErr,
			"ReadAt": t.store.ReadAt(ctx, name, make([]byte, 1), 0),
			"Put":    t.store.Put(ctx, name, nil),
			"Create": t.store.Create(ctx, name, nil),
			"Delete": t.store.Delete(ctx, "fine", name),
		} {
			if err == nil || errors.Is(err, store.ErrNotFound) {
				t.Errorf("%s must refuse the name %q, but returned %v", call, name, err)
			}
		}
	}
	if _, err := t.store.List(ctx, ".."); err == nil {
		t.Error(`List must refuse the name ".."`)
	}
}

func cancelled(t subject) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	upload, err := t.store.Upload(ctx, "x")
	t.ok(err)
	cancel()
	t.expectError(upload.Commit(), context.Canceled)
	upload.Abort()
	t.expectError(t.store.Put(ctx, "x", nil), context.Canceled)
	t.expectError(t.store.Create(ctx, "x", nil), context.Canceled)
	t.expectError(store.Publish(ctx, t.store, "x", nil), context.Canceled)
	t.expectListing("")
}
