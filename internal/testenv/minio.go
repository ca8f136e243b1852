package testenv

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// Bucket exists on every MinIO from StartMinIO.
const Bucket = "lake"

const (
	accessKey, secretKey = "tamp", "tamp-secret"
	startTimeout         = time.Minute
)

// MinIO is a running server.
type MinIO struct {
	Endpoint string
	// Client is independent of the one that tamp uses.
	Client *minio.Client

	program, address, dir string
	process               *os.Process
	ended                 chan struct{} // closed while no process runs
}

// StartMinIO starts a server, and points this process's AWS settings, and so its children's, at it.
func StartMinIO() (_ *MinIO, err error) {
	program, err := Prepare("minio")
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	address := listener.Addr().String()
	_ = listener.Close()

	m := &MinIO{Endpoint: "http://" + address, program: program, address: address, ended: make(chan struct{})}
	close(m.ended)
	if m.dir, err = os.MkdirTemp("", "tamp-minio-"); err != nil {
		return nil, err
	}
	m.Client, err = minio.New(m.address, &minio.Options{Creds: credentials.NewStaticV4(accessKey, secretKey, ""), Region: "us-east-1", MaxRetries: 1})
	if err == nil {
		err = m.launch(func(ctx context.Context) error { return m.Client.MakeBucket(ctx, Bucket, minio.MakeBucketOptions{}) })
	}
	if err = errors.Join(err, m.useInThisProcess()); err != nil {
		m.Stop()
		return nil, fmt.Errorf("start MinIO: %w", err)
	}
	return m, nil
}

// launch starts the process, and repeats a first request until it succeeds.
func (m *MinIO) launch(first func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	for ; ; time.Sleep(100 * time.Millisecond) {
		select {
		case <-m.ended: // It is yet to start, or a client's socket held its port for a moment.
			process := exec.Command(m.program, "server", "--quiet", "--address", m.address, "--certs-dir", m.dir+"/certs", m.dir+"/data")
			process.Env = append(os.Environ(), "MINIO_ROOT_USER="+accessKey, "MINIO_ROOT_PASSWORD="+secretKey, "MINIO_UPDATE=off", "MINIO_BROWSER=off")
			if err := process.Start(); err != nil {
				return err
			}
			ended := make(chan struct{})
			m.process, m.ended = process.Process, ended
			go func() {
				defer close(ended)
				_ = process.Wait()
			}()
		default:
		}
		if err := first(ctx); err == nil || ctx.Err() != nil {
			return err
		}
	}
}

func (m *MinIO) kill() {
	if m.process != nil {
		_ = m.process.Kill()
		<-m.ended
	}
}

// Restart kills the server, and starts it again with the same address and data.
func (m *MinIO) Restart() error {
	m.kill()
	return m.launch(func(ctx context.Context) error {
		_, err := m.Client.ListBuckets(ctx)
		return err
	})
}

func (m *MinIO) useInThisProcess() (err error) {
	noConfig := m.dir + "/aws-config"
	err = os.WriteFile(noConfig, nil, 0o600)
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL": m.Endpoint, "AWS_ENDPOINT_URL_S3": m.Endpoint, "AWS_REGION": "us-east-1",
		"AWS_ACCESS_KEY_ID": accessKey, "AWS_SECRET_ACCESS_KEY": secretKey, "AWS_SESSION_TOKEN": "", "AWS_PROFILE": "",
		"AWS_CONFIG_FILE": noConfig, "AWS_EC2_METADATA_DISABLED": "true",
	} {
		err = errors.Join(err, os.Setenv(name, value))
	}
	return err
}

// Stop ends the server and removes its data. It does nothing on nil.
func (m *MinIO) Stop() {
	if m != nil {
		m.kill()
		_ = os.RemoveAll(m.dir)
	}
}
