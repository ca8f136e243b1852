// Package s3client makes the S3 client that the standard AWS settings describe.
//
// It differs from the SDK's own in three ways. It ends an attempt after a silence, however long the transfer has run.
// It retries for long enough to outlast an [Outage]. And with an endpoint, such as AWS_ENDPOINT_URL=http://127.0.0.1:9000
// for MinIO, it puts the bucket in the path and sends only the checksums that are required.
package s3client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
)

// Patience is how long an attempt may go without sending or receiving a byte.
const Patience = 30 * time.Second

// New returns a client that gives up an attempt once the store has been silent for patience. It makes no requests.
func New(ctx context.Context, patience time.Duration) (*s3.Client, error) {
	connections := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) { t.MaxIdleConnsPerHost = t.MaxIdleConns })
	settings, err := config.LoadDefaultConfig(ctx, config.WithDefaultRegion("us-east-1"), config.WithHTTPClient(connections))
	if err != nil {
		return nil, fmt.Errorf("load the AWS settings: %w", err)
	}
	client := s3.NewFromConfig(settings, func(o *s3.Options) {
		o.HTTPClient = impatientClient{o.HTTPClient, patience}
		o.Retryer = newRetryer(settings)
		o.Logger = logging.Nop{} // Its warnings would go to standard error, amid the service's log.
		if o.BaseEndpoint != nil {
			o.UsePathStyle = true // Other stores have no DNS name for each bucket.
			o.RequestChecksumCalculation, o.ResponseChecksumValidation = checksumsAskedFor(settings)
		}
	})
	if endpoint := client.Options().BaseEndpoint; endpoint != nil && !isPlainURL(*endpoint) {
		// The SDK would quote it, password and all.
		return nil, errors.New("the S3 endpoint must be a URL such as http://127.0.0.1:9000, without a user, password or query; " +
			"correct AWS_ENDPOINT_URL, and give the keys as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	return client, nil
}

// checksumsAskedFor returns what the environment or the profile says of checksums. Where they are silent,
// the SDK would use them whenever it can, but many stores other than AWS reject that.
func checksumsAskedFor(settings aws.Config) (request aws.RequestChecksumCalculation, response aws.ResponseChecksumValidation) {
	for _, source := range settings.ConfigSources { // The one that prevails comes first.
		switch source := source.(type) {
		case config.EnvConfig:
			request = cmp.Or(request, source.RequestChecksumCalculation)
			response = cmp.Or(response, source.ResponseChecksumValidation)
		case config.SharedConfig:
			request = cmp.Or(request, source.RequestChecksumCalculation)
			response = cmp.Or(response, source.ResponseChecksumValidation)
		}
	}
	return cmp.Or(request, aws.RequestChecksumCalculationWhenRequired), cmp.Or(response, aws.ResponseChecksumValidationWhenRequired)
}

func isPlainURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && !strings.ContainsAny(text, "@?#")
}

// WithoutSecrets replaces the one error of the SDK's that may quote credentials.
func WithoutSecrets(err error) error {
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		return errors.New("the AWS profile's credential_process failed, or did not print credentials as JSON; run it to see why")
	}
	return err
}
