package service

import (
	"crypto/subtle"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/base/loopback"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

//go:embed web
var web embed.FS

const (
	historySnapshots = 50
	// A URL has room for the longest location, escaped. No route reads a body.
	maxURLBytes, maxBodyBytes = 16 << 10, 4 << 10
)

// Handler serves the page, /api, /metrics and /healthz.
func (s *Service) Handler() http.Handler {
	page, _ := fs.Sub(web, "web")
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok\n")) })
	mux.Handle("GET /metrics", s.guard(promhttp.HandlerFor(s.metrics.registry, promhttp.HandlerOpts{})))
	for pattern, answer := range map[string]func(*http.Request) (any, error){
		"GET /api/status":    func(*http.Request) (any, error) { return s.Status(), nil },
		"GET /api/layout":    s.serveLayout,
		"GET /api/history":   s.serveHistory,
		"GET /api/advice":    s.serveAdvice,
		"POST /api/notify":   s.serveNotify,
		"POST /api/{action}": s.serveAction,
	} {
		mux.Handle(pattern, s.guard(jsonHandler(answer)))
	}
	protected := limitSize(http.NewCrossOriginProtection().Handler(mux))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		protected.ServeHTTP(w, r)
	})
}

func limitSize(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case len(r.RequestURI) > maxURLBytes:
			writeError(w, http.StatusRequestURITooLong, fmt.Sprintf("the URL is longer than %d bytes", maxURLBytes))
		case r.ContentLength > maxBodyBytes || !endsWithin(r.Body, maxBodyBytes):
			w.Header().Set("Connection", "close") // Or the server would first wait for the rest.
			writeError(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is longer than %d bytes; send none, and name the table in the URL", maxBodyBytes))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func endsWithin(body io.Reader, limit int64) bool {
	_, err := io.CopyN(io.Discard, body, limit+1)
	return errors.Is(err, io.EOF)
}

func (s *Service) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		site, token := r.Header.Get("Sec-Fetch-Site"), s.config.Token
		switch {
		case site == "cross-site" || site == "same-site":
			writeError(w, http.StatusForbidden, "another site's page may not use this service")
		case token == "" && !loopback.Is(r.Host): // A site can point its own name at 127.0.0.1.
			writeError(w, http.StatusForbidden, "without a token, this service answers only to localhost")
		case token != "" && subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) != 1:
			w.Header().Set("WWW-Authenticate", "Bearer")
			writeError(w, http.StatusUnauthorized, "the service's token is missing or wrong")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

type jsonHandler func(*http.Request) (any, error)

func (answer jsonHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch body, err := answer(r); {
	case err == nil:
		writeJSON(w, http.StatusOK, body)
	case errors.Is(err, errRefused), errors.Is(err, compactor.ErrNoAdvice):
		writeError(w, http.StatusBadRequest, err.Error())
	case errors.Is(err, store.ErrNotFound), errors.Is(err, snapshot.ErrExpired):
		writeError(w, http.StatusNotFound, err.Error())
	default:
		writeError(w, http.StatusInternalServerError, err.Error())
	}
}

func writeError(w http.ResponseWriter, code int, message string) {
	writeJSON(w, code, map[string]string{"error": message})
}

func writeJSON(w http.ResponseWriter, code int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body)
}

// tableOf returns the keeper's handle, which has the latest state at hand, or else a new one.
func (s *Service) tableOf(r *http.Request) (t *table.Table, err error) {
	k, err := s.find(r.URL.Query().Get("table"))
	if err != nil {
		return nil, err
	}
	k.locked(func() { t = k.view.table })
	if t != nil {
		return t, nil
	}
	return k.open(r.Context())
}

func (s *Service) serveLayout(r *http.Request) (any, error) {
	text := r.URL.Query().Get("snapshot")
	id, err := strconv.ParseUint(text, 10, 63)
	if text != "" && err != nil {
		return nil, fmt.Errorf("%w: the snapshot %q is not a number", errRefused, text)
	}
	t, err := s.tableOf(r)
	if err != nil {
		return nil, err
	}
	return readLayout(r.Context(), t, int64(id))
}

func (s *Service) serveHistory(r *http.Request) (any, error) {
	t, err := s.tableOf(r)
	if err != nil {
		return nil, err
	}
	return compactor.ReadHistory(r.Context(), t, historySnapshots)
}

// serveAdvice works on one table at a time, as a replay takes all cores.
func (s *Service) serveAdvice(r *http.Request) (any, error) {
	t, err := s.tableOf(r)
	if err != nil {
		return nil, err
	}
	s.advising.Lock()
	defer s.advising.Unlock()
	return compactor.Advise(r.Context(), t, compactor.AdviceOptions{})
}

func (s *Service) serveNotify(r *http.Request) (any, error) {
	s.Notify(r.URL.Query().Get("table"))
	return struct{}{}, nil
}

func (s *Service) serveAction(r *http.Request) (any, error) {
	k, err := s.find(r.URL.Query().Get("table"))
	if err == nil {
		err = k.act(r.Context(), r.PathValue("action"))
	}
	if err == nil {
		k.log.Info("asked to " + r.PathValue("action"))
	}
	return struct{}{}, err
}
