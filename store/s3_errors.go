package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"slices"
	"strings"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/tamp-lake/tamp/internal/base/s3client"
	"github.com/tamp-lake/tamp/internal/base/sentinel"
)

// explain turns the SDK's error into one of ours, without its request ids.
func (s *s3Store) explain(action, name string, err error) error {
	if err == nil {
		return nil
	}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		status, headers := statusOf(err)
		err = translate(api, status, headers)
	} else if failed, ok := errors.AsType[*smithyhttp.RequestSendError](err); ok {
		err = fmt.Errorf("no answer from the store: %w", failed.Err)
	}
	return fmt.Errorf("%s %s/%s: %w", action, s, name, s3client.WithoutSecrets(err))
}

// quotaCodes are what MinIO and Ceph answer, with a status of 400 and 403, to a write beyond a bucket's quota.
var quotaCodes = []string{"XMinioAdminBucketQuotaExceeded", "QuotaExceeded"}

// translate turns an answer of S3 into this package's errors. Only NoSuchKey
// means a missing object: another 404 may be about the bucket, or come from a proxy.
func translate(api smithy.APIError, status int, headers http.Header) error {
	code := api.ErrorCode()
	message := strings.TrimSuffix(code+": "+api.ErrorMessage(), ": ")
	region := headers.Get("X-Amz-Bucket-Region")
	switch {
	case code == "NoSuchKey":
		return ErrNotFound
	case code == "NoSuchBucket":
		return sentinel.Errorf(errRejected, "the bucket does not exist (NoSuchBucket); create it, or check the endpoint")
	case status == http.StatusPreconditionFailed:
		return ErrExists
	case status == http.StatusRequestedRangeNotSatisfiable:
		return io.ErrUnexpectedEOF
	case status == http.StatusInsufficientStorage, slices.Contains(quotaCodes, code):
		return fmt.Errorf("%w (%s); free some space, and try again", ErrFull, message)
	case status == http.StatusForbidden:
		return fmt.Errorf("%w (%s)", fs.ErrPermission, message)
	case status == http.StatusMovedPermanently && region != "":
		return sentinel.Errorf(errRejected, "the bucket is in another region; set AWS_REGION=%s", region)
	}
	return errors.New(message)
}

// statusOf returns the status and the headers of the reply that an error came with, if any.
func statusOf(err error) (int, http.Header) {
	if failed, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		return failed.HTTPStatusCode(), failed.Response.Header
	}
	return 0, nil
}
