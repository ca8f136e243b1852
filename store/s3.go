package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/tamp-lake/tamp/internal/base/s3client"
	"github.com/tamp-lake/tamp/internal/base/sentinel"
	"github.com/tamp-lake/tamp/internal/base/wait"
)

const s3CleanupTimeout = 30 * time.Second

// NewS3 returns the store under a prefix of a bucket. Before its first write it
// probes the bucket, and fails with ErrUnsafe unless conditional writes exclude.
// Timeouts and retries are the client's.
func NewS3(client *s3.Client, bucket, prefix string) Store {
	return &s3Store{client: client, bucket: bucket, prefix: asPrefix(strings.Trim(prefix, "/"))}
}

// s3Provider opens s3://bucket/path with the standard AWS settings.
type s3Provider struct{}

func (s3Provider) Schemes() []string { return []string{"s3", "s3a"} }

// s3Option matches the keys of Paimon's and Hadoop's options for S3.
var s3Option = regexp.MustCompile(`^(fs\.)?s3a?\.`)

func (s3Provider) Open(ctx context.Context, location string, options map[string]string) (Store, error) {
	for _, key := range slices.Sorted(maps.Keys(options)) {
		if s3Option.MatchString(key) {
			return nil, fmt.Errorf("the option %s is not supported: use the standard AWS settings", key)
		}
	}
	_, rest, isURL := strings.Cut(location, "://")
	if !isURL {
		return nil, errors.New("the location lacks a slash: give s3://bucket/path")
	}
	bucket, prefix, _ := strings.Cut(rest, "/")
	if bucket == "" {
		return nil, errors.New("the location names no bucket: give s3://bucket/path")
	}
	if inner := strings.Trim(prefix, "/"); inner != "" && !isValidName(inner) {
		return nil, fmt.Errorf(`the path %q has an empty part, ".", ".." or a backslash, `+
			"which stores read in different ways; spell it without", prefix)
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
	end := offset + int64(len(p))
	byteRange := fmt.Sprintf("bytes=%d-%d", offset, end-1)
	var wrongRange error // It is kept from get, which would try again.
	err := s.get(ctx, name, &byteRange, func(reply *s3.GetObjectOutput) (err error) {
		from, to := rangeOf(reply)
		switch {
		case from != offset:
			wrongRange = fmt.Errorf("read %s/%s: the store, or a proxy before it, ignores the Range header, which tamp needs", s, name)
		case to < end:
			wrongRange = errShortRead(name, p, offset)
		default:
			_, err = io.ReadFull(reply.Body, p)
		}
		return err
	})
	return cmp.Or(err, wrongRange)
}

// rangeOf returns the offsets in the object at which a reply starts and ends. A reply without a Content-Range holds the whole object.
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

// get requests an object and passes the reply to read. It retries a body that breaks off, since the SDK retries only up to the headers.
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
		if err == nil {
			return nil
		}
		if attempt >= s.client.Options().Retryer.MaxAttempts() || !wait.For(ctx, s3client.Backoff.After(attempt)) {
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
	// A retry by the SDK could meet our own write and report it as someone else's.
	err := s.putIfAbsent(ctx, name, data, func(o *s3.Options) { o.RetryMaxAttempts = 1 })
	if err != nil && s.client.Options().Retryer.IsErrorRetryable(err) {
		return sentinel.Errorf(errTransient, "%w", s.explain("create", name, err))
	}
	return s.explain("create", name, err)
}

func (s *s3Store) putIfAbsent(ctx context.Context, name string, data []byte, options ...func(*s3.Options)) error {
	_, err := s.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &s.bucket, Key: s.key(name), Body: bytes.NewReader(data), IfNoneMatch: aws.String("*"),
	}, options...)
	return err
}
