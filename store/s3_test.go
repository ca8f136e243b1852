package store_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/tabletest"
	"github.com/tamp-lake/tamp/store"
)

// behind returns a store whose requests go to a handler, which may pass them on to MinIO.
func behind(t *testing.T, handle func(w http.ResponseWriter, r *http.Request, minio http.Handler)) store.Store {
	t.Helper()
	target, err := url.Parse(server.Endpoint)
	OK(t, err)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handle(w, r, httputil.NewSingleHostReverseProxy(target))
	}))
	t.Cleanup(proxy.Close)
	t.Setenv("AWS_ENDPOINT_URL_S3", proxy.URL)
	return open(t, newLocation())
}

func isCreate(r *http.Request) bool { return r.Header.Get("If-None-Match") == "*" }

func TestUnsafeStoresAreRefused(t *testing.T) {
	var taken sync.Map
	for name, create := range map[string]func(*http.Request) (status int){
		"ignores the condition": func(*http.Request) int { return http.StatusOK },
		"rejects the condition": func(*http.Request) int { return http.StatusNotImplemented },
		"checks and then writes": func(r *http.Request) int {
			if _, exists := taken.Load(r.URL.Path); exists {
				return http.StatusPreconditionFailed
			}
			time.Sleep(300 * time.Millisecond)
			taken.Store(r.URL.Path, true)
			return http.StatusOK
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := behind(t, func(w http.ResponseWriter, r *http.Request, minio http.Handler) {
				if isCreate(r) {
					w.WriteHeader(create(r))
				} else {
					minio.ServeHTTP(w, r)
				}
			})
			is(t, store.Publish(t.Context(), s, "snapshot/snapshot-1", nil), store.ErrUnsafe)
			_, err := s.Upload(t.Context(), "data")
			is(t, err, store.ErrUnsafe)
			Same(t, listing(t, s, ""), nil)
		})
	}
}

func TestS3Faults(t *testing.T) {
	var fault atomic.Pointer[func(http.ResponseWriter, *http.Request, http.Handler)]
	s := behind(t, func(w http.ResponseWriter, r *http.Request, minio http.Handler) {
		if once := fault.Swap(nil); once != nil {
			(*once)(w, r, minio)
		} else {
			minio.ServeHTTP(w, r)
		}
	})
	status := func(code int) {
		fault.Store(new(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(code) }))
	}
	ctx, data := t.Context(), []byte(strings.Repeat("x", 100_000))
	OK(t, s.Put(ctx, "a", data))

	status(http.StatusServiceUnavailable)
	holds(t, s, "a", data)

	fault.Store(new(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { // The body breaks off.
		w.Header().Set("Content-Length", "100000")
		_, _ = w.Write(data[:50_000])
	}))
	holds(t, s, "a", data)

	status(http.StatusConflict) // It does not prove that the name is taken.
	OK(t, store.Publish(ctx, s, "b", data))

	fault.Store(new(func(w http.ResponseWriter, r *http.Request, minio http.Handler) { // The reply is lost.
		minio.ServeHTTP(httptest.NewRecorder(), r)
		w.WriteHeader(http.StatusBadGateway)
	}))
	OK(t, store.Publish(ctx, s, "c", data))
	holds(t, s, "c", data)

	status(http.StatusBadRequest) // as from stores that insist on Content-MD5
	OK(t, s.Delete(ctx, "a", "b", "c"))
	Same(t, listing(t, s, ""), nil)
}
