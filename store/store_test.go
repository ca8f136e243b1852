package store_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/minio/minio-go/v7"

	. "github.com/tamp-lake/tamp/internal/tabletest"
	"github.com/tamp-lake/tamp/internal/testenv"
	"github.com/tamp-lake/tamp/store"
)

var (
	server   *testenv.MinIO
	prefixes atomic.Int64
)

func TestMain(m *testing.M) {
	var err error
	if server, err = testenv.StartMinIO(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer server.Stop()
	m.Run()
}

func open(t *testing.T, location string) store.Store {
	t.Helper()
	s, err := store.Open(t.Context(), location)
	OK(t, err)
	return s
}

func newLocation() string { return fmt.Sprintf("s3://%s/a table/%d", testenv.Bucket, prefixes.Add(1)) }

// eachStore is the one suite that all stores pass.
func eachStore(t *testing.T, test func(*testing.T, store.Store)) {
	t.Run("memory", func(t *testing.T) { test(t, store.NewMemory()) })
	t.Run("disk", func(t *testing.T) { test(t, open(t, filepath.Join(t.TempDir(), "not", "yet"))) })
	t.Run("MinIO", func(t *testing.T) { test(t, open(t, newLocation())) })
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func holds(t *testing.T, s store.Store, name string, want []byte) {
	t.Helper()
	got, err := s.Get(t.Context(), name)
	OK(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s holds %d bytes that are not the %d written", name, len(got), len(want))
	}
}

func listing(t *testing.T, s store.Store, dir string) (names []string) {
	t.Helper()
	objects, err := s.List(t.Context(), dir)
	OK(t, err)
	for _, object := range objects {
		names = append(names, fmt.Sprint(object.Name, " ", object.IsDir, " ", object.Size))
		if !object.IsDir && object.Modified.IsZero() {
			t.Errorf("%s has no time", object.Name)
		}
	}
	return names
}

func TestWriteAndRead(t *testing.T) {
	eachStore(t, func(t *testing.T, s store.Store) {
		const name = "p=a b%2Fc+é/bucket-0/data"
		ctx := t.Context()
		_, err := s.Get(ctx, name)
		is(t, err, store.ErrNotFound)
		is(t, s.ReadAt(ctx, name, make([]byte, 1), 0), store.ErrNotFound)

		OK(t, s.Put(ctx, name, nil))
		holds(t, s, name, nil)
		OK(t, s.Put(ctx, name, []byte("0123456789")))
		part := make([]byte, 4)
		OK(t, s.ReadAt(ctx, name, part, 6))
		if string(part) != "6789" {
			t.Errorf("read %q", part)
		}
		is(t, s.ReadAt(ctx, name, part, 7), io.ErrUnexpectedEOF)
		is(t, s.ReadAt(ctx, name, part, 10), io.ErrUnexpectedEOF)
		is(t, s.ReadAt(ctx, name, part, -2), io.ErrUnexpectedEOF)
	})
}

func TestOnlyOneCreateWins(t *testing.T) {
	eachStore(t, func(t *testing.T, s store.Store) {
		for round := range 10 {
			name := fmt.Sprint("snapshot/", round)
			results := make([]error, 8)
			var racers sync.WaitGroup
			for i := range results {
				racers.Go(func() { results[i] = store.Publish(t.Context(), s, name, []byte{byte(i)}) })
			}
			racers.Wait()
			winners := 0
			for i, err := range results {
				if err == nil {
					winners++
					holds(t, s, name, []byte{byte(i)})
				} else {
					is(t, err, store.ErrExists)
				}
			}
			if winners != 1 {
				t.Fatalf("%d creates won", winners)
			}
		}
		if names := listing(t, s, "snapshot"); len(names) != 10 {
			t.Errorf("temporary files are left: %q", names)
		}
	})
}

func TestUpload(t *testing.T) {
	data := make([]byte, 17<<20) // three parts
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	eachStore(t, func(t *testing.T, s store.Store) {
		for _, size := range []int{0, 100, 8 << 20, len(data)} {
			for _, commit := range []bool{false, true} {
				upload, err := s.Upload(t.Context(), "file")
				OK(t, err)
				_, err = io.CopyBuffer(upload, io.LimitReader(bytes.NewReader(data), int64(size)), make([]byte, 1_000_003))
				OK(t, err)
				_, err = s.Get(t.Context(), "file")
				is(t, err, store.ErrNotFound)
				if commit {
					OK(t, upload.Commit())
				}
				upload.Abort()
				if commit {
					holds(t, s, "file", data[:size])
					OK(t, s.Delete(t.Context(), "file"))
				}
				Same(t, listing(t, s, ""), nil)
			}
		}
	})
	noUploadIsOpen(t)
}

func noUploadIsOpen(t *testing.T) {
	t.Helper()
	for left := range server.Client.ListIncompleteUploads(t.Context(), testenv.Bucket, "", true) {
		t.Errorf("an upload is left open: %+v", left)
	}
}

func TestListAndDelete(t *testing.T) {
	eachStore(t, func(t *testing.T, s store.Store) {
		ctx := t.Context()
		Same(t, listing(t, s, "nothing"), nil)
		for _, name := range []string{"b", "a/x/deep", "a/y", "ab/z"} {
			OK(t, s.Put(ctx, name, []byte(name)))
		}
		Same(t, listing(t, s, ""), []string{"a true 0", "ab true 0", "b false 1"})
		Same(t, listing(t, s, "a"), []string{"x true 0", "y false 3"})
		OK(t, s.Delete(ctx, "a/y", "never", "b"))
		OK(t, s.Delete(ctx, "never"))
		OK(t, s.Delete(ctx))
		Same(t, listing(t, s, "a"), []string{"x true 0"})
	})
}

func TestMoreThanOnePage(t *testing.T) {
	eachStore(t, func(t *testing.T, s store.Store) {
		var names, want []string
		for i := range 1010 {
			names, want = append(names, fmt.Sprintf("many/%04d", i)), append(want, fmt.Sprintf("%04d false 0", i))
			OK(t, s.Put(t.Context(), names[i], nil))
		}
		Same(t, listing(t, s, "many"), want)
		OK(t, s.Delete(t.Context(), names[1:]...))
		Same(t, listing(t, s, "many"), want[:1])
	})
}

func TestOddCharactersInNames(t *testing.T) {
	eachStore(t, func(t *testing.T, s store.Store) {
		const lookalike = "p=\ufffd/x" // what XML makes of the characters that it lacks
		OK(t, s.Put(t.Context(), lookalike, nil))
		var names []string
		for _, odd := range []string{" ", "+", "%", "%2F", "%zz", "&<>'\"", "?#", "~!$(),;@`|", "é日😀", "\t", "\r\n", "\x01", "\u0085\u2028", "\uffff"} {
			dir, base := "p="+odd, odd+"x"+odd
			names = append(names, dir+"/x", dir+"/"+base)
			OK(t, errors.Join(s.Put(t.Context(), dir+"/x", nil), s.Create(t.Context(), dir+"/"+base, []byte("1"))))
			holds(t, s, dir+"/"+base, []byte("1"))
			Same(t, listing(t, s, dir), slices.Sorted(slices.Values([]string{base + " false 1", "x false 0"})))
			if root := listing(t, s, ""); !slices.Contains(root, dir+" true 0") {
				t.Errorf("%q is not among %q", dir, root)
			}
		}
		OK(t, s.Delete(t.Context(), names...))
		for _, name := range names {
			_, err := s.Get(t.Context(), name)
			is(t, err, store.ErrNotFound)
		}
		holds(t, s, lookalike, nil)
	})
}

func TestNamesStayInside(t *testing.T) {
	eachStore(t, func(t *testing.T, s store.Store) {
		for _, name := range []string{"../x", "a/../../x", "/x", "", ".", "a//b", `a\..\x`} {
			_, err := s.Get(t.Context(), name)
			Refused(t, err, "not a valid name")
			Refused(t, s.Put(t.Context(), name, nil), "not a valid name")
			Refused(t, s.Delete(t.Context(), "fine", name), "not a valid name")
		}
	})
}

func TestCancelled(t *testing.T) {
	eachStore(t, func(t *testing.T, s store.Store) {
		ctx, cancel := context.WithCancel(t.Context())
		upload, err := s.Upload(ctx, "x")
		OK(t, err)
		cancel()
		is(t, upload.Commit(), context.Canceled)
		upload.Abort()
		is(t, s.Put(ctx, "x", nil), context.Canceled)
		is(t, store.Publish(ctx, s, "x", nil), context.Canceled)
		Same(t, listing(t, s, ""), nil)
	})
}

func TestAnotherClientSeesOurKeys(t *testing.T) {
	s := open(t, "s3://"+testenv.Bucket+"/shop.db/orders/")
	OK(t, s.Put(t.Context(), "p=a b+c%2F/x", []byte("abc")))
	info, err := server.Client.StatObject(t.Context(), testenv.Bucket, "shop.db/orders/p=a b+c%2F/x", minio.StatObjectOptions{})
	OK(t, err)
	if info.Size != 3 {
		t.Errorf("it has %d bytes", info.Size)
	}
}

func TestBadLocations(t *testing.T) {
	for location, words := range map[string]string{
		"": "empty", "s3://": "no bucket", "hdfs://a/b": "hdfs:// locations are not supported", "s3://lake/a//t": "empty part", "s3://lake/a/../t": "empty part",
	} {
		_, err := store.Open(t.Context(), location)
		Refused(t, err, words)
	}
	_, err := open(t, "s3://no-such-bucket/t").List(t.Context(), "schema")
	Refused(t, err, "NoSuchBucket")
}

func TestPublishSettlesDoubt(t *testing.T) {
	lostReply := func(do func() error) error { return errors.Join(do(), ErrInjected) }
	lostRequest := func(func() error) error { return ErrInjected }
	for name, fault := range map[string]func(func() error) error{"reply": lostReply, "request": lostRequest} {
		t.Run("lost "+name, func(t *testing.T) {
			s := &Store{Store: store.NewMemory()}
			s.Once("create", "", fault)
			OK(t, store.Publish(t.Context(), s, "x", []byte("ours")))
			s.Once("create", "", fault)
			is(t, store.Publish(t.Context(), s, "x", []byte("theirs")), store.ErrExists)
			holds(t, s, "x", []byte("ours"))
		})
	}
	t.Run("not durable", func(t *testing.T) {
		s := &Store{Store: store.NewMemory()}
		s.Once("create", "", func(do func() error) error { return errors.Join(do(), store.ErrUnknownOutcome) })
		is(t, store.Publish(t.Context(), s, "x", []byte("ours")), store.ErrUnknownOutcome)
	})
	t.Run("no way to tell", func(t *testing.T) {
		s := &Store{Store: store.NewMemory()}
		s.Around(func(_ Call, do func() error) error { return lostReply(do) })
		err := store.Publish(t.Context(), s, "x", []byte("ours"))
		is(t, err, store.ErrUnknownOutcome)
		if errors.Is(err, store.ErrExists) {
			t.Errorf("%v passes for a lost race", err)
		}
	})
}
