package store_test

import (
	"bytes"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/store"
)

func writeTemporary(t *testing.T, content []byte) (name string) {
	name = filepath.Join(t.TempDir(), "file")
	OK(t, os.WriteFile(name, content, 0o600))
	return name
}

// behindTLS returns a store whose requests go through a proxy that ends TLS. Their bodies are then
// not signed, so only a checksum shows the bit that the proxy flips in them while flips is set.
func behindTLS(t *testing.T, flips *atomic.Bool) store.Store {
	target, err := url.Parse(server.Endpoint)
	OK(t, err)
	proxy := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.Body != http.NoBody {
			if flips.Load() && r.Method == http.MethodPut && len(body) > 1000 {
				body[500] ^= 1
			}
			r.Body = io.NopCloser(bytes.NewReader(body))
		}
		httputil.NewSingleHostReverseProxy(target).ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	t.Setenv("AWS_ENDPOINT_URL_S3", proxy.URL)
	t.Setenv("AWS_CA_BUNDLE", writeTemporary(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: proxy.Certificate().Raw})))
	return open(t, newLocation())
}

func TestUploadsCarryAChecksumIfTheSettingsAsk(t *testing.T) {
	profile := writeTemporary(t, []byte("[default]\nrequest_checksum_calculation = when_supported\n"))
	for variable, value := range map[string]string{"AWS_REQUEST_CHECKSUM_CALCULATION": "when_supported", "AWS_CONFIG_FILE": profile} {
		t.Run(variable, func(t *testing.T) {
			t.Setenv(variable, value)
			var flips atomic.Bool
			ctx := t.Context()
			small := bytes.Repeat([]byte("x"), 2000)
			secure := behindTLS(t, &flips)
			t.Setenv("AWS_ENDPOINT_URL_S3", server.Endpoint)
			for _, s := range []store.Store{secure, open(t, newLocation())} {
				OK(t, s.Put(ctx, "put", small))
				OK(t, s.Put(ctx, "empty", nil))
				OK(t, s.Create(ctx, "created", small))
				is(t, s.Create(ctx, "created", small), store.ErrExists)
				large, err := uploadTwoParts(t, s, 1)
				OK(t, err)
				holds(t, s, "put", small)
				holds(t, s, "created", small)
				holds(t, s, "file", large)
				OK(t, s.Delete(ctx, "put", "empty", "created", "file"))
			}

			flips.Store(true)
			_, uploadErr := uploadTwoParts(t, secure, 1)
			for _, err := range []error{secure.Put(ctx, "put", small), secure.Create(ctx, "created", small), uploadErr} {
				Refused(t, err, "ChecksumMismatch")
			}
			Same(t, listing(t, secure, ""), nil)
		})
	}
}

func TestDownloadsAreCheckedIfTheSettingsAsk(t *testing.T) {
	t.Setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
	t.Setenv("AWS_RESPONSE_CHECKSUM_VALIDATION", "when_supported")
	s := behind(t, faulty(asks("GET", "/a?"), 1, func(w http.ResponseWriter, r *http.Request, minio http.Handler) {
		whole := httptest.NewRecorder()
		minio.ServeHTTP(whole, r)
		const checksum = "X-Amz-Checksum-Crc32"
		answer(whole.Code, strings.ToUpper(whole.Body.String()), checksum, whole.Header().Get(checksum))(w, r, minio)
	}))
	OK(t, s.Put(t.Context(), "a", []byte("rows")))
	holds(t, s, "a", []byte("rows"))
}
