package s3client

import (
	"cmp"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
)

const (
	// Outage is how long the store may fail or throttle every request, and none of ours fails.
	Outage = time.Minute
	// attempts is how often a request is tried, unless AWS_MAX_ATTEMPTS says otherwise.
	// The shortest waits between so many add up to 66 seconds, which outlasts an Outage.
	attempts = 13

	firstWait, longestWait = 250 * time.Millisecond, 20 * time.Second
)

// Backoff returns the wait after an attempt, of which the first is 1. It is random, so that
// requests that failed together come back apart, but at least half of a ceiling that doubles.
func Backoff(attempt int) time.Duration {
	const mostDoublings = 10
	ceiling := min(firstWait<<min(max(attempt-1, 0), mostDoublings), longestWait)
	return ceiling/2 + rand.N(ceiling/2)
}

// newRetryer heeds AWS_MAX_ATTEMPTS and AWS_RETRY_MODE.
func newRetryer(settings aws.Config) aws.Retryer {
	standard := func(o *retry.StandardOptions) {
		o.MaxAttempts = cmp.Or(settings.RetryMaxAttempts, attempts)
		o.Backoff = retry.BackoffDelayerFunc(func(attempt int, _ error) (time.Duration, error) { return Backoff(attempt), nil })
		o.Retryables = append(o.Retryables, retry.RetryableHTTPStatusCode{Codes: map[int]struct{}{http.StatusTooManyRequests: {}}})
		// By default all requests share one budget of retries, which an outage that hits many tables spends at once.
		o.RateLimiter = ratelimit.None
	}
	if settings.RetryMode == aws.RetryModeAdaptive {
		return retry.NewAdaptiveMode(func(o *retry.AdaptiveModeOptions) { o.StandardOptions = append(o.StandardOptions, standard) })
	}
	return retry.NewStandard(standard)
}
