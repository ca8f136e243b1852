package s3client

import (
	"cmp"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"

	"github.com/tamp-lake/tamp/internal/base/wait"
)

const (
	// Outage is how long the store may fail or throttle every attempt before a request of ours fails.
	Outage = time.Minute
	// attempts is how often a request is tried, unless AWS_MAX_ATTEMPTS says otherwise.
	// The shortest pauses between that many attempts add up to 66 seconds, which outlasts an Outage.
	attempts = 13
)

// Backoff is the pause between the attempts of a request.
var Backoff = wait.Backoff{First: 250 * time.Millisecond, Longest: 20 * time.Second, Jitter: 0.5}

// newRetryer obeys AWS_MAX_ATTEMPTS and AWS_RETRY_MODE.
func newRetryer(settings aws.Config) aws.Retryer {
	standard := func(o *retry.StandardOptions) {
		o.MaxAttempts = cmp.Or(settings.RetryMaxAttempts, attempts)
		o.Backoff = retry.BackoffDelayerFunc(func(attempt int, _ error) (time.Duration, error) { return Backoff.After(attempt), nil })
		o.Retryables = append(o.Retryables, retry.RetryableHTTPStatusCode{Codes: map[int]struct{}{http.StatusTooManyRequests: {}}})
		// By default all requests share one budget of retries, which an outage that hits many tables spends at once.
		o.RateLimiter = ratelimit.None
	}
	if settings.RetryMode == aws.RetryModeAdaptive {
		return retry.NewAdaptiveMode(func(o *retry.AdaptiveModeOptions) { o.StandardOptions = append(o.StandardOptions, standard) })
	}
	return retry.NewStandard(standard)
}
