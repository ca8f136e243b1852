package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const (
	s3Attempts      = 6
	s3DeleteBatch   = 1000
	s3BodyRetryWait = 50 * time.Millisecond
)

// NewS3 returns the store under a prefix of a bucket. Before its first write it
// probes the bucket, and fails with ErrUnsafe unless conditional writes exclude.
func NewS3(client *s3.Client, bucket, prefix string) Store {
	return &s3Store{client: client, bucket: bucket, prefix: asPrefix(strings.Trim(prefix, "/"))}
}

func openS3(ctx context.Context, bucket, prefix string) (Store, error) {
	if bucket == "" {
		return nil, errors.New("the location names no bucket: give s3://bucket/path")
	}
	connections := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) { t.MaxIdleConnsPerHost = t.MaxIdleConns })
	settings, err := config.LoadDefaultConfig(ctx, config.WithDefaultRegion("us-east-1"), config.WithHTTPClient(connections))
	if err != nil {
		return nil, fmt.Errorf("load the AWS settings: %w", err)
	}
	if settings.RetryMaxAttempts == 0 {
		settings.RetryMaxAttempts = s3Attempts
	}
	client := s3.NewFromConfig(settings, func(o *s3.Options) {
		o.DisableLogOutputChecksumValidationSkipped = true
		if o.BaseEndpoint != nil {
			// Other stores have no DNS name for each bucket, and many reject the newer checksums.
			o.UsePathStyle = true
			o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
			o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		}
	})
	return NewS3(client, bucket, prefix), nil
}

type s3Store struct {
	client         *s3.Client
	bucket, prefix string
	probe          probeResult
}

func (s *s3Store) String() string { return strings.TrimSuffix("s3://"+s.bucket+"/"+s.prefix, "/") }

func (s *s3Store) key(name string) *string { return aws.String(s.prefix + name) }

// explain turns the SDK's error into one of ours, without its request ids.
func (s *s3Store) explain(action, name string, err error) error {
	if err == nil {
		return nil
	}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		switch status := httpStatus(err); {
		case api.ErrorCode() == "NoSuchKey":
			err = ErrNotFound
		case status == http.StatusPreconditionFailed:
			err = ErrExists
		case status == http.StatusRequestedRangeNotSatisfiable:
			err = io.ErrUnexpectedEOF
		case status == http.StatusForbidden:
			err = fmt.Errorf("%w (%s: %s)", fs.ErrPermission, api.ErrorCode(), api.ErrorMessage())
		default:
			err = fmt.Errorf("%s: %s", api.ErrorCode(), api.ErrorMessage())
		}
	}
	return fmt.Errorf("%s %s/%s: %w", action, s, name, err)
}

func httpStatus(err error) int {
	if response, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		return response.HTTPStatusCode()
	}
	return 0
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
	whole := true
	byteRange := fmt.Sprintf("bytes=%d-%d", offset, offset+int64(len(p))-1)
	err := s.get(ctx, name, &byteRange, func(reply *s3.GetObjectOutput) error {
		if whole = reply.ContentLength == nil || *reply.ContentLength == int64(len(p)); !whole {
			return nil
		}
		_, err := io.ReadFull(reply.Body, p)
		return err
	})
	if err == nil && !whole {
		return errShortRead(name, p, offset)
	}
	return err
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
		if err == nil || attempt == s3Attempts || sleep(ctx, s3BodyRetryWait<<attempt) != nil {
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
	return s.explain("create", name, s.putIfAbsent(ctx, name, data, func(o *s3.Options) { o.RetryMaxAttempts = 1 }))
}

func (s *s3Store) putIfAbsent(ctx context.Context, name string, data []byte, options ...func(*s3.Options)) error {
	_, err := s.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &s.bucket, Key: s.key(name), Body: bytes.NewReader(data), IfNoneMatch: aws.String("*"),
	}, options...)
	return err
}

func (s *s3Store) List(ctx context.Context, dir string) ([]Object, error) {
	if err := admitDir(ctx, dir); err != nil {
		return nil, err
	}
	prefix := s.prefix + asPrefix(dir)
	pages := s3.NewListObjectsV2Paginator(s.client,
		&s3.ListObjectsV2Input{Bucket: &s.bucket, Prefix: &prefix, Delimiter: aws.String("/")})
	var objects []Object
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, s.explain("list", dir, err)
		}
		for _, child := range page.CommonPrefixes {
			name := strings.TrimPrefix(aws.ToString(child.Prefix), prefix)
			objects = append(objects, Object{Name: strings.TrimSuffix(name, "/"), IsDir: true})
		}
		for _, object := range page.Contents {
			// Hadoop marks a directory with an empty object of its own name.
			if name := strings.TrimPrefix(aws.ToString(object.Key), prefix); name != "" {
				objects = append(objects, Object{Name: name, Size: aws.ToInt64(object.Size), Modified: aws.ToTime(object.LastModified)})
			}
		}
	}
	slices.SortFunc(objects, byName)
	return objects, nil
}

func (s *s3Store) Delete(ctx context.Context, names ...string) error {
	if err := admit(ctx, names...); err != nil {
		return err
	}
	for batch := range slices.Chunk(names, s3DeleteBatch) {
		for _, name := range s.deleteBatch(ctx, batch) {
			_, err := s.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.bucket, Key: s.key(name)})
			if err = s.explain("delete", name, err); err != nil && !errors.Is(err, ErrNotFound) {
				return err
			}
		}
	}
	return nil
}

// deleteBatch returns the names still to be deleted one by one: those that the
// reply lists as failed, or all if the store rejects the request, as those that
// insist on Content-MD5 do.
func (s *s3Store) deleteBatch(ctx context.Context, names []string) (left []string) {
	if len(names) == 1 {
		return names
	}
	request := &types.Delete{Quiet: aws.Bool(true)}
	for _, name := range names {
		request.Objects = append(request.Objects, types.ObjectIdentifier{Key: s.key(name)})
	}
	reply, err := s.client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: &s.bucket, Delete: request})
	if err != nil {
		return names
	}
	for _, failure := range reply.Errors {
		left = append(left, strings.TrimPrefix(aws.ToString(failure.Key), s.prefix))
	}
	return left
}
