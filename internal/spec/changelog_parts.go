package spec

import (
	"path"
	"regexp"
	"strconv"
	"strings"
)

// PartSuffix ends the name of a Parquet changelog that is a part of a larger file.
//
// Under precommit-compact, Flink lays the changelog files of a partition's buckets end to end in one file, in the
// directory of the first. Manifests still have an entry for each part, whose name tells where it lies:
//
//	bucket-3/compacted-changelog-ID$3-900.cc-parquet          the file, and its first 900 bytes
//	bucket-0/compacted-changelog-ID$3-900-900-750.cc-parquet  the 750 bytes from offset 900 of that file
const PartSuffix = ".cc-parquet"

var laterPart = regexp.MustCompile(`^(compacted-changelog-[^$]*\$(\d+)-\d+)-(\d{1,18})-\d+(\.cc-\w+)$`)

// Locate returns the file that holds what a manifest names in a bucket's directory, and where in it that starts.
func Locate(dir, name string) (file string, offset int64) {
	var match []string
	if strings.Contains(name, "$") {
		match = laterPart.FindStringSubmatch(name)
	}
	if match == nil {
		return strings.TrimPrefix(dir+"/"+name, "/"), 0
	}
	stem := match[1]
	bucket := match[2]
	suffix := match[4]
	offset, _ = strconv.ParseInt(match[3], 10, 64) // It has at most 18 digits.
	return path.Join(path.Dir(dir), "bucket-"+bucket, stem+suffix), offset
}
