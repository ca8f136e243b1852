package temporal

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/temporal"
	"google.golang.org/grpc/codes"

	"github.com/tamp-lake/tamp/service"
)

// requestTimeout bounds a call to Temporal, with its retries.
const requestTimeout = 10 * time.Second

var lanes = []string{service.FreshLane, service.HeavyLane}

// Config says how to reach Temporal. Zero values are the defaults.
type Config struct {
	// Address is host:port.
	Address string
	// Namespace is "default" by default.
	Namespace string
	// Queue begins the names of the task queues: "tamp" by default. Services and workers with the same Queue work together.
	Queue string
	// APIKey turns TLS on, too.
	APIKey string
	TLS    *tls.Config
	Log    *slog.Logger
}

func (c Config) withDefaults() Config {
	c.Namespace = cmp.Or(c.Namespace, client.DefaultNamespace)
	c.Queue = cmp.Or(c.Queue, "tamp")
	c.Log = cmp.Or(c.Log, slog.Default())
	return c
}

func (c Config) queueOf(lane string) string { return c.Queue + "-" + lane }

func (c Config) dial(ctx context.Context, identity string) (client.Client, error) {
	if c.Address == "" || strings.ContainsAny(c.Address, "/@?") { // The error does not quote the address, which may hold a secret.
		return nil, errors.New("give Temporal's address as host:port, such as 127.0.0.1:7233")
	}
	options := client.Options{
		HostPort:          c.Address,
		Namespace:         c.Namespace,
		Identity:          identity,
		Logger:            log.NewStructuredLogger(slog.New(warningsOnly{c.Log.Handler()})),
		ConnectionOptions: client.ConnectionOptions{TLS: c.TLS},
	}
	if c.APIKey != "" {
		options.Credentials = client.NewAPIKeyStaticCredentials(c.APIKey)
		options.ConnectionOptions.TLS = cmp.Or(c.TLS, new(tls.Config))
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	connection, err := client.DialContext(ctx, options)
	if err != nil {
		return nil, c.explain(err)
	}
	// This finds a wrong namespace or key at once.
	if _, err := pollers(ctx, connection, c.queueOf(service.FreshLane)); err != nil {
		connection.Close()
		return nil, c.explain(err)
	}
	return connection, nil
}

func (c Config) explain(err error) error {
	return fmt.Errorf("ask Temporal at %s: %w", c.Address, err)
}

// warningsOnly keeps the SDK's account of its own progress out of the log.
type warningsOnly struct{ slog.Handler }

func (w warningsOnly) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && w.Handler.Enabled(ctx, level)
}

// Handle drops the warnings about calls that we cancelled ourselves.
func (w warningsOnly) Handle(ctx context.Context, record slog.Record) error {
	for attr := range record.Attrs {
		if err, ok := attr.Value.Any().(error); ok && isCancellation(err) {
			return nil
		}
	}
	return w.Handler.Handle(ctx, record)
}

func isCancellation(err error) bool {
	return errors.Is(err, context.Canceled) || serviceerror.ToStatus(err).Code() == codes.Canceled || temporal.IsCanceledError(err)
}

func (w warningsOnly) WithAttrs(attrs []slog.Attr) slog.Handler {
	return warningsOnly{w.Handler.WithAttrs(attrs)}
}
