package store

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const s3DeleteBatch = 1000

// Delete sends batches. It deletes singly each object that a batch did not confirm, which also yields the reason for a failure.
func (s *s3Store) Delete(ctx context.Context, names ...string) error {
	if err := admitDeletion(ctx, names); err != nil {
		return err
	}
	for batch := range slices.Chunk(names, s3DeleteBatch) {
		deleted := s.deleteBatch(ctx, batch)
		for _, name := range batch {
			if deleted[*s.key(name)] {
				continue
			}
			_, err := s.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.bucket, Key: s.key(name)})
			err = s.explain("delete", name, err)
			if err != nil && !errors.Is(err, ErrNotFound) {
				return err
			}
		}
	}
	return nil
}

// deleteBatch returns the keys that the store says are gone.
func (s *s3Store) deleteBatch(ctx context.Context, names []string) map[string]bool {
	request := new(types.Delete)
	for _, name := range names {
		if key := s.key(name); fitsXML(*key) {
			request.Objects = append(request.Objects, types.ObjectIdentifier{Key: key})
		}
	}
	if len(request.Objects) < 2 {
		return nil
	}
	reply, err := s.client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: &s.bucket, Delete: request}, func(o *s3.Options) {
		if o.BaseEndpoint != nil { // Many other stores insist on Content-MD5, which the SDK no longer sends.
			o.APIOptions = append(o.APIOptions, smithyhttp.AddContentChecksumMiddleware)
		}
	})
	if err != nil {
		return nil
	}
	deleted := map[string]bool{}
	for _, object := range reply.Deleted {
		deleted[aws.ToString(object.Key)] = true
	}
	return deleted
}

// fitsXML reports whether a key can be written in a batch's XML. The SDK sends
// U+FFFD in place of a character that XML lacks, and that would name another object.
func fitsXML(key string) bool {
	return !strings.ContainsFunc(key, func(r rune) bool { return r < ' ' || r == 0xFFFE || r == 0xFFFF })
}
