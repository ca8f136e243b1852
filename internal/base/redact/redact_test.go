package redact_test

import (
	"cmp"
	"testing"

	"github.com/tamp-lake/tamp/internal/base/redact"
)

func TestText(t *testing.T) {
	for text, want := range map[string]string{
		"read s3://id:a/b+c@lake/t failed":            "read s3://***@lake/t failed",
		"https://token@host/a":                        "https://***@host/a",
		"http://me:p@ss?word@host:1/a":                "http://***@host:1/a",
		`Get "http://host/a?sig=x&b=y": refused`:      `Get "http://host/a?***": refused`,
		`the argument "s3.secret-key=x" is extra`:     `the argument "s3.secret-key=***" is extra`,
		"fs.oss.accessKeySecret:x s3.session.token=y": "fs.oss.accessKeySecret:*** s3.session.token=***",
		"jdbc:mysql://db/paimon?user=me&password=x":   "jdbc:mysql://db/paimon?***",
		`no user "me;password=x", nor "password:x"`:   `no user "me;password=***", nor "password:***"`,

		"denied (using password: YES) in /t/password=7":       "",
		"read s3://lake/t/mail=me@home/bucket-0/data.parquet": "",
		"read /t/token=7/bucket-0/data.parquet: is it there?": "",
		"option fields.token.aggregate-function=most":         "",
		"http://127.0.0.1:8470 answers me@home":               "",
	} {
		if got := redact.Text(text); got != cmp.Or(want, text) {
			t.Errorf("%s becomes %s", text, got)
		}
	}
}
