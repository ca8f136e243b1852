package store

import (
	"bytes"
	"context"
	"errors"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"
)

const (
	s3PartSize = 8 << 20
	// s3TokenKey names the metadata that holds a random token, by which a multipart upload knows its own object.
	s3TokenKey = "tamp-upload"
)

func (s *s3Store) Upload(ctx context.Context, name string) (Upload, error) {
	if err := s.admitWrite(ctx, name); err != nil {
		return nil, err
	}
	return &s3Upload{ctx: ctx, store: s, name: name}, nil
}

// s3Upload sends one part while the next fills. An object of one part is a plain PUT.
type s3Upload struct {
	ctx            context.Context
	store          *s3Store
	name           string
	id             *string // of the multipart upload, while one is open
	token          string  // see s3TokenKey
	failure        error   // of a write, after which the object would be incomplete
	filling, spare []byte
	sending        errgroup.Group
	parts          []types.CompletedPart
}

func (u *s3Upload) Write(p []byte) (int, error) {
	if u.failure != nil {
		return 0, u.failure
	}
	for rest := p; len(rest) > 0; {
		if len(u.filling) == s3PartSize {
			u.failure = u.store.explain("upload", u.name, u.sendPart())
			if u.failure != nil {
				return len(p) - len(rest), u.failure
			}
		}
		n := min(len(rest), s3PartSize-len(u.filling))
		// A small object gets a small buffer. Any other gets a whole part at once, which saves copying it as it grows.
		if len(u.filling)+n > s3PartSize/8 && cap(u.filling) < s3PartSize {
			u.filling = append(make([]byte, 0, s3PartSize), u.filling...)
		}
		u.filling = append(u.filling, rest[:n]...)
		rest = rest[n:]
	}
	return len(p), nil
}

// checksum follows the client's setting, which the SDK does not apply to multipart uploads as a whole.
func (u *s3Upload) checksum() types.ChecksumAlgorithm {
	if u.store.client.Options().RequestChecksumCalculation == aws.RequestChecksumCalculationWhenSupported {
		return types.ChecksumAlgorithmCrc32
	}
	return ""
}

// sendPart waits for the part before, starts to send the one that has filled, and swaps the two buffers.
func (u *s3Upload) sendPart() error {
	s := u.store
	if err := u.sending.Wait(); err != nil {
		return err
	}
	if u.id == nil {
		u.token = uuid.NewString()
		reply, err := s.client.CreateMultipartUpload(u.ctx, &s3.CreateMultipartUploadInput{
			Bucket: &s.bucket, Key: s.key(u.name), ChecksumAlgorithm: u.checksum(), Metadata: map[string]string{s3TokenKey: u.token},
		})
		if err != nil {
			return err
		}
		u.id = reply.UploadId
	}
	part := u.filling
	number := aws.Int32(int32(len(u.parts) + 1))
	u.filling = u.spare[:0]
	u.spare = part
	u.sending.Go(func() error {
		reply, err := s.client.UploadPart(u.ctx, &s3.UploadPartInput{
			Bucket: &s.bucket, Key: s.key(u.name), UploadId: u.id, PartNumber: number,
			Body: bytes.NewReader(part), ChecksumAlgorithm: u.checksum(),
		})
		if err == nil {
			u.parts = append(u.parts, types.CompletedPart{PartNumber: number, ETag: reply.ETag, ChecksumCRC32: reply.ChecksumCRC32})
		}
		return err
	})
	return nil
}

func (u *s3Upload) Commit() error {
	if u.failure != nil {
		return u.failure
	}
	if u.id == nil {
		return u.store.Put(u.ctx, u.name, u.filling)
	}
	return u.store.explain("upload", u.name, u.complete())
}

func (u *s3Upload) complete() error {
	if err := u.sendPart(); err != nil {
		return err
	}
	if err := u.sending.Wait(); err != nil {
		return err
	}
	s := u.store
	reply, err := s.client.CompleteMultipartUpload(u.ctx, &s3.CompleteMultipartUploadInput{
		Bucket: &s.bucket, Key: s.key(u.name), UploadId: u.id, MultipartUpload: &types.CompletedMultipartUpload{Parts: u.parts},
	})
	if err == nil && reply.ETag == nil { // The status 200 comes before the work, and only the body tells its result.
		err = errors.New("the store did not confirm the upload")
	}
	if err != nil && !u.hasLanded() {
		return err
	}
	u.id = nil
	return nil
}

// hasLanded reports whether the object is this upload's. If the reply to a completion
// is lost, the SDK's retry is told that there is no such upload, although it succeeded.
func (u *s3Upload) hasLanded() bool {
	s := u.store
	reply, err := s.client.HeadObject(u.ctx, &s3.HeadObjectInput{Bucket: &s.bucket, Key: s.key(u.name)})
	return err == nil && reply.Metadata[s3TokenKey] == u.token
}

func (u *s3Upload) Abort() {
	_ = u.sending.Wait()
	if u.id == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(u.ctx), s3CleanupTimeout)
	defer cancel()
	s := u.store
	_, _ = s.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: &s.bucket, Key: s.key(u.name), UploadId: u.id})
	u.id = nil
}
