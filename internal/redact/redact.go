// Package redact keeps credentials out of text that people or logs get to see.
package redact

import "regexp"

var (
	// A password may hold slashes, as AWS's secret keys do, so after a colon the last @ ends it.
	userInfo = regexp.MustCompile(`://(?:[^/\s]*:\S*|[^/\s]*)@`)
	query    = regexp.MustCompile(`(://[^\s?]*\?)[^\s"]+`)
	// These are Paimon's and Hadoop's spellings, such as s3.secret-key and fs.oss.accessKeySecret.
	secretOption = regexp.MustCompile(`(?i)(\.(?:secret|password|token|(?:secret|access)[.-]?key[.-]?(?:id|secret)?)[=:])[^\s"]+`)
	// This is JDBC's, wherever a mistake has put it.
	password = regexp.MustCompile(`(?i)((?:^|[\s";&?,])password[=:])[^\s"]+`)
)

// Text hides the user, password and query of each URL, and the value of each option that names a secret.
func Text(text string) string {
	text = userInfo.ReplaceAllString(text, "://***@")
	text = query.ReplaceAllString(text, "$1***")
	text = password.ReplaceAllString(text, "$1***")
	return secretOption.ReplaceAllString(text, "$1***")
}
