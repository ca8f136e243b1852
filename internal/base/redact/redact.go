// Package redact keeps credentials out of text that people or logs get to see.
// For example, "read s3://id:key@lake/t failed" becomes "read s3://***@lake/t failed".
package redact

import "regexp"

var (
	// userInfo is the user and password of a URL. A password may hold slashes,
	// as AWS's secret keys do, so after a colon it reaches to the last @.
	userInfo = regexp.MustCompile(`://(?:[^/\s]*:\S*|[^/\s]*)@`)
	// query is all of a URL after its question mark, where a signature or a token may be.
	query = regexp.MustCompile(`(://[^\s?]*\?)[^\s"]+`)
	// secretOption is an option that holds a secret, as Paimon and Hadoop spell them, such as s3.secret-key and fs.oss.accessKeySecret.
	secretOption = regexp.MustCompile(`(?i)(\.(?:secret|password|token|(?:secret|access)[.-]?key[.-]?(?:id|secret)?)[=:])[^\s"]+`)
	// password is JDBC's property of that name, wherever a mistake has put it.
	password = regexp.MustCompile(`(?i)((?:^|[\s";&?,])password[=:])[^\s"]+`)
)

// Text hides the user, password and query of each URL, and the value of each option that names a secret.
func Text(text string) string {
	text = userInfo.ReplaceAllString(text, "://***@")
	text = query.ReplaceAllString(text, "$1***")
	text = password.ReplaceAllString(text, "$1***")
	return secretOption.ReplaceAllString(text, "$1***")
}

// IsSecretOption reports whether [Text] would hide the value of an option.
func IsSecretOption(key string) bool {
	setting := key + "=value"
	return Text(setting) != setting
}
