package testenv

import (
	"cmp"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	_ "github.com/jackc/pgx/v5/stdlib" // for sql.Open
)

// findPostgreSQL returns the directory of the server's programs, or says what is missing.
func findPostgreSQL() (string, error) {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1]), nil
	}
	program, err := exec.LookPath("initdb")
	if err != nil {
		return "", errors.New("PostgreSQL's server is missing: initdb is not on the PATH")
	}
	return filepath.Dir(program), nil
}

// startPostgreSQL starts a server from findPostgreSQL. Its own time zone is far from UTC, which no client may depend on.
func startPostgreSQL(programs string) (*Database, error) {
	d, port, err := newDatabase("postgresql")
	if err != nil {
		return nil, err
	}
	d.quit, d.connect = syscall.SIGQUIT, func(database string) (*sql.DB, error) {
		server := url.URL{Scheme: "postgres", User: url.UserPassword(DatabaseUser, DatabasePassword), Host: d.Address, Path: cmp.Or(database, "postgres")}
		return sql.Open("pgx", server.String())
	}
	initialize := exec.Command(filepath.Join(programs, "initdb"), "--pgdata=data", "--username="+DatabaseUser, "--pwfile=password",
		"--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-sync")
	server := exec.Command(filepath.Join(programs, "postgres"), "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-F", "-c", "timezone=Pacific/Honolulu")
	if err := errors.Join(os.WriteFile(filepath.Join(d.dir, "password"), []byte(DatabasePassword), 0o644), leaveRoot(d.dir, initialize, server)); err != nil {
		d.stop()
		return nil, err
	}
	return d, d.launch(initialize, server)
}
