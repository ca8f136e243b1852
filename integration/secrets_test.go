package integration_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

const secret = "hunter2"

func expectNoSecret(t *testing.T, where, text, words string) {
	t.Helper()
	if strings.Contains(text, secret) || !strings.Contains(text, words) {
		t.Errorf("%s should say %q, and no secret: %s", where, words, text)
	}
}

func TestCommandsNeverShowCredentials(t *testing.T) {
	t.Parallel()
	refusing := httptest.NewServer(http.NotFoundHandler())
	defer refusing.Close()
	hangingUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hangingUp.Close()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"rows.csv":     "k\n1\n",
		"aws":          `[default]` + "\n" + `credential_process = echo '{"Version": 1, "SecretAccessKey": "` + secret + `"'`,
		"scalar.yaml":  "t=" + secret,
		"anchor.yaml":  "token: *" + secret,
		"unended.yaml": `token: "` + secret,
	} {
		tabletest.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	expand := strings.NewReplacer("$S", secret, "$REFUSING", refusing.Listener.Addr().String(), "$HANGING", hangingUp.Listener.Addr().String())
	// Each case is settings of the environment, arguments, and after a bar the words to expect.
	for line := range strings.Lines(strings.TrimSpace(expand.Replace(`
		create t --like rows.csv --primary-key k -o s3.secret-key=$S | Created
		alter t -o fs.oss.accessKeySecret=$S | Schema 1
		alter t -o s3.secret-key:$S | expected key=value
		alter t -o data-file.external-paths=s3://id:$S@lake/more | not supported
		read t s3.secret-key=$S | one too many
		write t rows.csv --notify http://id:$S@$HANGING?key=$S | Wrote 1 row
		write t rows.csv --notify id:$S@$HANGING | not a URL
		write t s3://id:$S@lake/rows.csv | no such file
		write t rows.csv rows.csv rows.csv rows.csv rows.csv -o s3.secret-key=$S | Wrote 5 rows
		advise t -o s3.secret-key=$S | To use it
		status t --server id:$S@$REFUSING | 404
		status --server http://id:$S@$HANGING/?key=$S | EOF
		status --server http://id:$S/x@$REFUSING | needs a URL
		s3://id:$S@lake/t | unknown command
		read s3://id:$S@lake/t | AWS_ACCESS_KEY_ID
		read s3a://id:a/$S@lake/t | AWS_ACCESS_KEY_ID
		read id:$S@s3://lake/t | AWS_ACCESS_KEY_ID
		read https://$S@$REFUSING/t | AWS_ACCESS_KEY_ID
		create s3://lake/t?X-Amz-Signature=$S --like rows.csv | AWS_ACCESS_KEY_ID
		serve file://id:$S@/t | AWS_ACCESS_KEY_ID
		serve t --config scalar.yaml | scalar.yaml
		serve t --config anchor.yaml | anchor.yaml
		serve t --config unended.yaml | unended.yaml
		TAMP_TOKEN=$S write --help | --notify
		TAMP_TOKEN=$S serve --help | --token
		TAMP_TOKEN=$S status --server $REFUSING | its token
		AWS_ENDPOINT_URL_S3=http://id:$S@$REFUSING read s3://lake/t | the S3 endpoint
		AWS_ENDPOINT_URL_S3=id:$S@$REFUSING read s3://lake/t | the S3 endpoint
		AWS_ENDPOINT_URL_S3=http://$REFUSING?key=$S read s3://lake/t | the S3 endpoint
		AWS_SECRET_ACCESS_KEY=$S read s3://lake/t | SignatureDoesNotMatch
		AWS_SESSION_TOKEN=$S read s3://lake/t | permission denied
		AWS_SESSION_TOKEN=$S AWS_MAX_ATTEMPTS=1 AWS_ENDPOINT_URL_S3=http://$HANGING read s3://lake/t | no answer from the store
		AWS_ACCESS_KEY_ID= AWS_SECRET_ACCESS_KEY= AWS_CONFIG_FILE=aws AWS_SHARED_CREDENTIALS_FILE=none read s3://lake/t | credential_process`))) {
		command, words, _ := strings.Cut(strings.TrimSpace(line), " | ")
		args, env := strings.Fields(command), os.Environ()
		for strings.HasPrefix(args[0], "AWS_") || strings.HasPrefix(args[0], "TAMP_") {
			env, args = append(env, args[0]), args[1:]
		}
		process := exec.Command(tampPath, args...)
		process.Dir, process.Env = dir, env
		output, _ := process.CombinedOutput()
		expectNoSecret(t, command, string(output), words)
	}
}

func TestTheServiceNeverShowsCredentials(t *testing.T) {
	t.Parallel()
	warehouse := t.TempDir()
	for name, edit := range map[string]*strings.Replacer{
		"sound":    strings.NewReplacer(),
		"refused":  strings.NewReplacer(`"s3.secret-key"`, `"data-file.external-paths": "s3://id:`+secret+`@lake/more", "s3.secret-key"`),
		"unquoted": strings.NewReplacer(`"`+secret+`"`, secret),
		"nested":   strings.NewReplacer(`"`+secret+`"`, `["`+secret+`"]`),
		"cut":      strings.NewReplacer(secret+`"`, secret),
	} {
		table := filepath.Join(warehouse, name)
		tamp.create(t, table, "k INT", "k", "bucket=1", "write-only=true", "s3.secret-key="+secret)
		for range 5 {
			tamp.write(t, table, []string{`{"k":1}`})
		}
		text, err := os.ReadFile(table + "/schema/schema-0")
		tabletest.OK(t, errors.Join(err, os.WriteFile(table+"/schema/schema-0", []byte(edit.Replace(string(text))), 0o644)))
	}
	s := startService(t, warehouse, "--log-level", "debug", "-o", "s3.access-key="+secret)
	awaitStatus(t, s, `"sound","state":"idle"`, `"refused","state":"failing"`, `"unquoted","state":"failing"`, `"nested","state":"failing"`, `"cut","state":"failing"`)
	for _, table := range []string{"sound", "refused", "unquoted", "nested", "cut", "s3://id:" + secret + "@lake/t"} {
		for _, route := range []string{
			"GET /", "GET /metrics", "GET /api/status", "GET /api/layout", "GET /api/history", "GET /api/advice",
			"POST /api/notify", "POST /api/compact", "POST /api/rewrite", "POST /api/pause", "POST /api/resume", "POST /api/abort",
		} {
			method, path, _ := strings.Cut(route, " ")
			body, _ := s.Request(method, path+"?table="+table)
			expectNoSecret(t, route+" of "+table, string(body), "")
			if len(body) == 0 {
				t.Errorf("%s has no answer", route)
			}
		}
	}
	s.End(os.Interrupt)
	expectNoSecret(t, "the log", s.Log(), "s3://***@lake/more")
}
