package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"time"

	"github.com/tamp-lake/tamp/service"
)

// startService runs tamp serve in another process, until stopService.
func (d *demo) startService(context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	process := exec.Command(self, "serve", d.warehouse, "--listen", d.listen, "--log-format", "json")
	process.Env = append(os.Environ(), tokenVariable+"=")
	log, err := process.StderrPipe()
	if err != nil {
		return err
	}
	if err := process.Start(); err != nil {
		return err
	}
	d.stopService = func() {
		if process.Process.Signal(os.Interrupt) != nil {
			_ = process.Process.Kill()
		}
		_ = process.Wait()
	}
	line, _ := bufio.NewReader(log).ReadBytes('\n')
	var listening struct{ URL string }
	if json.Unmarshal(line, &listening) != nil || listening.URL == "" {
		return errors.New(string(line))
	}
	go io.Copy(io.Discard, log) //nolint:errcheck // It ends with the process.
	d.url = listening.URL
	return d.awaitService(d.command.Context(), func(service.TableStatus) bool { return true })
}

// awaitService waits until the service has caught up with the table, has nothing to do, and finds it as wanted.
func (d *demo) awaitService(ctx context.Context, wanted func(service.TableStatus) bool) error {
	latest, err := d.table.Log().Latest(ctx)
	for err == nil {
		var status service.Status
		status, err = fetchStatus(ctx, d.url)
		for _, t := range status.Tables {
			if t.Message != "" {
				return errors.New(t.Message)
			}
			if t.Snapshot >= latest.ID && t.State == "idle" && wanted(t) {
				return nil
			}
		}
		time.Sleep(20 * time.Millisecond)
	}
	return err
}

func (d *demo) compactFully(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, d.url+"/api/compact?table="+demoTable, nil)
	if err != nil {
		return err
	}
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	_ = reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return errors.New("the service answers " + reply.Status)
	}
	return d.awaitService(ctx, func(t service.TableStatus) bool { return t.Runs == 1 })
}

// stay keeps the writers going, slowly, so that the page has something to show.
func (d *demo) stay(ctx context.Context) error {
	note(d.command, "\nThe writers go on. Watch at %s, and stop with Ctrl-C.", d.url)
	for d.commits = 1; ; {
		if err := d.writeWave(ctx); err != nil && ctx.Err() == nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Second):
		}
	}
}
