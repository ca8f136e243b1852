package store_test

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/minio/minio-go/v7"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/internal/testkit/testenv"
)

func TestHadoopsDirectoryMarkerIsDeleted(t *testing.T) {
	_, err := server.Client.PutObject(t.Context(), testenv.Bucket, "marked/dir/", nil, 0, minio.PutObjectOptions{})
	OK(t, err)
	s := open(t, "s3://"+testenv.Bucket+"/marked")
	Same(t, listing(t, s, ""), []string{"dir true 0"})
	OK(t, s.Delete(t.Context(), "dir/"))
	Same(t, listing(t, s, ""), nil)
}

func TestAWriteOutlastsTheRemovalOfItsEmptyDirectories(t *testing.T) {
	s := open(t, t.TempDir())
	for range 100 {
		var written atomic.Bool
		var cleaner sync.WaitGroup
		cleaner.Go(func() {
			// It strikes once, as expiry does, as soon as the directories are there.
			for !written.Load() {
				if made, _ := s.List(t.Context(), "p=1"); len(made) > 0 {
					_ = s.Delete(t.Context(), "p=1/bucket-0/", "p=1/")
					return
				}
			}
		})
		err := s.Put(t.Context(), "p=1/bucket-0/data", nil)
		written.Store(true)
		cleaner.Wait()
		OK(t, err)
		OK(t, s.Delete(t.Context(), "p=1/bucket-0/data", "p=1/bucket-0/", "p=1/"))
	}
}
