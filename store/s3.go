package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/tamp-lake/tamp/internal/s3client"
	"github.com/tamp-lake/tamp/internal/wait"
)

const s3CleanupTimeout = 30 * time.Second

// NewS3 returns the store under a prefix of a bucket. Before its first write it
// probes the bucket, and fails with ErrUnsafe unless conditional writes exclude.
// Timeouts and retries are the client's.
func NewS3(client *s3.Client, bucket, prefix string) Store {
	return &s3Store{client: client, bucket: bucket, prefix: asPrefix(strings.Trim(prefix, "/"))}
}

func openS3(ctx context.Context, bucket, prefix string) (Store, error) {
	if bucket == "" {
		return nil, errors.New("the location names no bucket: give s3://bucket/path")
	}
	if inner := strings.Trim(prefix, "/"); inner != "" && !isValidName(inner) {
		return nil, fmt.Errorf(`the path %q has an empty part, ".", ".." or a backslash, which stores read in different ways; spell it without`, prefix)
	}
	client, err := s3client.New(ctx, s3client.Patience)
	if err != nil {
		return nil, err
	}
	return NewS3(client, bucket, prefix), nil
}

type s3Store struct {
	client         *s3.Client
	bucket, prefix string
	probe          probeResult
}

func (s *s3Store) String() string { return strings.TrimSuffix("s3://"+s.bucket+"/"+s.prefix, "/") }

func (s *s3Store) Traits() Traits { return objectStoreTraits }

func (s *s3Store) key(name string) *string { return aws.String(s.prefix + name) }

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

// translate takes only NoSuchKey for a missing object: a 404 may be of the bucket, or of a proxy.
func translate(api smithy.APIError, status int, headers http.Header) error {
	code := api.ErrorCode()
	said := strings.TrimSuffix(code+": "+api.ErrorMessage(), ": ")
	switch region := headers.Get("X-Amz-Bucket-Region"); {
	case code == "NoSuchKey":
		return ErrNotFound
	case code == "NoSuchBucket":
		return refusal{errors.New("the bucket does not exist (NoSuchBucket); create it, or check the endpoint")}
	case status == http.StatusPreconditionFailed:
		return ErrExists
	case status == http.StatusRequestedRangeNotSatisfiable:
		return io.ErrUnexpectedEOF
	case status == http.StatusInsufficientStorage, slices.Contains(quotaCodes, code):
		return fmt.Errorf("%w (%s); free some space, and try again", ErrFull, said)
	case status == http.StatusForbidden:
		return fmt.Errorf("%w (%s)", fs.ErrPermission, said)
	case status == http.StatusMovedPermanently && region != "":
		return refusal{fmt.Errorf("the bucket is in another region; set AWS_REGION=%s", region)}
	}
	return errors.New(said)
}

// statusOf returns the status and the headers of the reply that an error came with, if any.
func statusOf(err error) (int, http.Header) {
	if failed, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		return failed.HTTPStatusCode(), failed.Response.Header
	}
	return 0, nil
}

func (s *s3Store) Get(ctx context.Context, name string) (data []byte, err error) {
	err = s.get(ctx, name, nil, func(reply *s3.GetObjectOutput) error {
		data, err = io.ReadAll(reply.Body)
		return err
	})
	return data, err
}

func (s *s3Store) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	if len(p) == 0 {
		return admit(ctx, name)
	}
	if offset < 0 {
		return errShortRead(name, p, offset)
	}
	var wrong error
	end := offset + int64(len(p))
	err := s.get(ctx, name, new(fmt.Sprintf("bytes=%d-%d", offset, end-1)), func(reply *s3.GetObjectOutput) (err error) {
		switch from, to := rangeOf(reply); {
		case from != offset:
			wrong = fmt.Errorf("read %s/%s: the store, or a proxy before it, ignores the Range header, which tamp needs", s, name)
		case to < end:
			wrong = errShortRead(name, p, offset)
		default:
			_, err = io.ReadFull(reply.Body, p)
		}
		return err
	})
	return cmp.Or(err, wrong)
}

// rangeOf returns the bytes of the object that a reply holds. Without a Content-Range, it holds them all.
func rangeOf(reply *s3.GetObjectOutput) (from, to int64) {
	switch {
	case reply.ContentRange != nil:
		if _, err := fmt.Sscanf(*reply.ContentRange, "bytes %d-%d", &from, &to); err != nil {
			return -1, -1
		}
		return from, to + 1
	case reply.ContentLength != nil:
		return 0, *reply.ContentLength
	}
	return 0, math.MaxInt64
}

// get retries a body that breaks off; the SDK only retries up to the headers.
func (s *s3Store) get(ctx context.Context, name string, byteRange *string, read func(*s3.GetObjectOutput) error) error {
	if err := admit(ctx, name); err != nil {
		return err
	}
	for attempt := 1; ; attempt++ {
		reply, err := s.client.GetObject(ctx, &s3.GetObjectInput{Bucket: &s.bucket, Key: s.key(name), Range: byteRange})
		if err != nil {
			return s.explain("read", name, err)
		}
		err = read(reply)
		_ = reply.Body.Close()
		if err == nil || attempt >= s.client.Options().Retryer.MaxAttempts() || !wait.For(ctx, s3client.Backoff.After(attempt)) {
			return s.explain("read", name, err)
		}
	}
}

func (s *s3Store) admitWrite(ctx context.Context, name string) error {
	if err := admit(ctx, name); err != nil {
		return err
	}
	return s.ensureSafe(ctx)
}

func (s *s3Store) Put(ctx context.Context, name string, data []byte) error {
	if err := s.admitWrite(ctx, name); err != nil {
		return err
	}
	_, err := s.client.PutObject(ctx, &s3.PutObjectInput{Bucket: &s.bucket, Key: s.key(name), Body: bytes.NewReader(data)})
	return s.explain("write", name, err)
}

func (s *s3Store) Create(ctx context.Context, name string, data []byte) error {
	if err := s.admitWrite(ctx, name); err != nil {
		return err
	}
	// A hidden retry could meet our own write and report it as someone else's.
	err := s.putIfAbsent(ctx, name, data, func(o *s3.Options) { o.RetryMaxAttempts = 1 })
	if err != nil && s.client.Options().Retryer.IsErrorRetryable(err) {
		return transient{s.explain("create", name, err)}
	}
	return s.explain("create", name, err)
}

func (s *s3Store) putIfAbsent(ctx context.Context, name string, data []byte, options ...func(*s3.Options)) error {
	_, err := s.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &s.bucket, Key: s.key(name), Body: bytes.NewReader(data), IfNoneMatch: aws.String("*"),
	}, options...)
	return err
}
