package store

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// List fails rather than return part of a directory: cleaning up trusts it to show every tag and snapshot.
func (s *s3Store) List(ctx context.Context, dir string) ([]Object, error) {
	if err := admitDir(ctx, dir); err != nil {
		return nil, err
	}
	objects, err := s.listPages(ctx, s.prefix+asPrefix(dir))
	if err != nil {
		return nil, s.explain("list", dir, err)
	}
	// Some stores list in no order, or repeat a directory on the next page.
	slices.SortStableFunc(objects, byName)
	return slices.CompactFunc(objects, func(a, b Object) bool { return a.Name == b.Name && a.IsDir == b.IsDir }), nil
}

func (s *s3Store) listPages(ctx context.Context, prefix string) (objects []Object, err error) {
	// Keys come URL-encoded, since XML cannot carry every character that a key can.
	request := &s3.ListObjectsV2Input{Bucket: &s.bucket, Prefix: &prefix, Delimiter: aws.String("/"), EncodingType: types.EncodingTypeUrl}
	usedTokens := map[string]bool{}
	for {
		page, err := s.client.ListObjectsV2(ctx, request)
		if err != nil {
			return nil, err
		}
		if page.IsTruncated == nil { // The SDK reads an empty reply, or a web page, as an empty directory.
			return nil, errors.New("the reply is not an S3 listing; check the endpoint")
		}
		objects, err = appendPage(objects, page, prefix)
		if err != nil || !*page.IsTruncated {
			return objects, err
		}
		token := aws.ToString(page.NextContinuationToken)
		if token == "" || usedTokens[token] {
			return nil, errors.New("the store cut the listing short, and gave no way to go on; it must support ListObjectsV2")
		}
		usedTokens[token] = true
		request.ContinuationToken = &token
	}
}

// appendPage appends a page's entries, with names relative to the prefix.
func appendPage(objects []Object, page *s3.ListObjectsV2Output, prefix string) (_ []Object, err error) {
	var listed []Object
	for _, child := range page.CommonPrefixes {
		listed = append(listed, Object{Name: aws.ToString(child.Prefix), IsDir: true})
	}
	for _, object := range page.Contents {
		listed = append(listed, Object{Name: aws.ToString(object.Key), Size: aws.ToInt64(object.Size), Modified: aws.ToTime(object.LastModified)})
	}
	for _, object := range listed {
		key := object.Name
		if page.EncodingType == types.EncodingTypeUrl {
			key, err = url.QueryUnescape(key)
		}
		rest, inside := strings.CutPrefix(key, prefix)
		name, below, isDir := strings.Cut(rest, "/")
		switch {
		case err != nil || !inside || below != "":
			return nil, fmt.Errorf("the store lists %q, which does not lie directly there", object.Name)
		case !isValidName(name): // Hadoop marks a directory with an empty object of its own name.
		case isDir:
			objects = append(objects, Object{Name: name, IsDir: true})
		case object.Modified.IsZero(): // It would pass for an old orphan.
			return nil, fmt.Errorf("the store lists %q without its time", object.Name)
		default:
			objects = append(objects, Object{Name: name, Size: object.Size, Modified: object.Modified})
		}
	}
	return objects, nil
}
