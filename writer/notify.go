package writer

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"
)

const notifyTimeout = 2 * time.Second

// notifier wakes a service, without ever holding up a commit. Its methods do nothing on nil.
type notifier struct {
	url, token string
	// unsent counts the commits that no finished request has told of.
	unsent  atomic.Int64
	sending sync.WaitGroup
}

func newNotifier(options Options, location string) (*notifier, error) {
	if options.Notify == "" {
		return nil, nil
	}
	service, err := url.Parse(options.Notify)
	if err != nil || service.Scheme != "http" && service.Scheme != "https" {
		return nil, errors.New("the service to notify is not a URL such as http://127.0.0.1:8470") // Quoting it could show a password.
	}
	service = service.JoinPath("api", "notify")
	service.RawQuery = url.Values{"table": {location}}.Encode()
	return &notifier{url: service.String(), token: options.NotifyToken}, nil
}

// notify sends one request at a time. The commits that come while one is in flight share the next.
func (n *notifier) notify(ctx context.Context) {
	if n == nil || n.unsent.Add(1) > 1 {
		return
	}
	n.sending.Go(func() {
		commits := n.unsent.Load()
		for commits > 0 {
			n.send(context.WithoutCancel(ctx))
			commits = n.unsent.Add(-commits)
		}
	})
}

func (n *notifier) send(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, notifyTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, n.url, nil)
	if err != nil {
		return
	}
	if n.token != "" {
		request.Header.Set("Authorization", "Bearer "+n.token)
	}
	if reply, err := http.DefaultClient.Do(request); err == nil {
		_ = reply.Body.Close()
	}
}

func (n *notifier) wait() {
	if n != nil {
		n.sending.Wait()
	}
}
