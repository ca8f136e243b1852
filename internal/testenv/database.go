package testenv

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// The account that owns every database from a Database.
const DatabaseUser, DatabasePassword = "tamp", "hunter2 &/@#"

// Database is a running PostgreSQL or MySQL server.
type Database struct {
	// Scheme is postgresql or mysql, and Address its host and port.
	Scheme, Address string

	dir     string
	connect func(database string) (*sql.DB, error)
	process *exec.Cmd
	// quit ends the process and its children at once.
	quit    os.Signal
	ended   chan struct{}
	created atomic.Int64
}

// Databases starts each kind of server on first use. The zero value is ready.
type Databases struct {
	mu      sync.Mutex
	running map[string]*Database
}

// Get returns the server for the scheme postgresql or mysql. It Needs the server's programs.
func (all *Databases) Get(t testing.TB, scheme string) *Database {
	t.Helper()
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.running == nil {
		all.running = map[string]*Database{}
	} else if d := all.running[scheme]; d != nil {
		return d
	}
	find, start := findPostgreSQL, startPostgreSQL
	if scheme == "mysql" {
		find, start = findMySQL, startMySQL
	}
	programs, err := find()
	Need(t, err)
	d, err := start(programs)
	if err != nil {
		t.Fatal(err)
	}
	all.running[scheme] = d
	return d
}

// Stop ends the servers and removes their data.
func (all *Databases) Stop() {
	for _, d := range all.running {
		d.stop()
	}
}

func newDatabase(scheme string) (_ *Database, port string, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, "", err
	}
	defer listener.Close()
	d := &Database{Scheme: scheme, Address: listener.Addr().String()}
	_, port, _ = net.SplitHostPort(d.Address)
	d.dir, err = os.MkdirTemp("", "tamp-"+scheme+"-")
	return d, port, err
}

// launch makes the data directory with one command, starts the other, and waits until it answers.
func (d *Database) launch(initialize, server *exec.Cmd) (err error) {
	defer func() {
		if err != nil {
			log, _ := os.ReadFile(filepath.Join(d.dir, "log"))
			err = fmt.Errorf("start %s: %w\n%s", d.Scheme, err, log)
			d.stop()
		}
	}()
	log, err := os.Create(filepath.Join(d.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	for _, process := range []*exec.Cmd{initialize, server} {
		process.Dir, process.Stdout, process.Stderr = d.dir, log, log
	}
	if err := initialize.Run(); err != nil {
		return err
	}
	if err := server.Start(); err != nil {
		return err
	}
	d.process, d.ended = server, make(chan struct{})
	go func() {
		defer close(d.ended)
		_ = server.Wait()
	}()
	db, err := d.connect("")
	if err != nil {
		return err
	}
	defer db.Close()
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	for {
		if err := db.PingContext(ctx); err == nil || ctx.Err() != nil {
			return err
		}
		select {
		case <-d.ended:
			return errors.New("the server ended")
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// Create makes an empty database, and returns its name and a connection of the test's own.
func (d *Database) Create(t testing.TB) (name string, db *sql.DB) {
	t.Helper()
	name = fmt.Sprint("paimon", d.created.Add(1))
	admin, err := d.connect("")
	if err == nil {
		_, err = admin.Exec("CREATE DATABASE " + name)
		err = errors.Join(err, admin.Close())
	}
	if err == nil {
		db, err = d.connect(name)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return name, db
}

func (d *Database) stop() {
	if d.process != nil {
		_ = d.process.Process.Signal(d.quit)
		<-d.ended
	}
	_ = os.RemoveAll(d.dir)
}
