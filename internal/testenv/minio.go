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

	process *exec.Cmd
	dir     string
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

	m := &MinIO{Endpoint: "http://" + address}
	if m.dir, err = os.MkdirTemp("", "tamp-minio-"); err != nil {
		return nil, err
	}
	m.process = exec.Command(program, "server", "--quiet", "--address", address, "--certs-dir", m.dir+"/certs", m.dir+"/data")
	m.process.Env = append(os.Environ(), "MINIO_ROOT_USER="+accessKey, "MINIO_ROOT_PASSWORD="+secretKey, "MINIO_UPDATE=off", "MINIO_BROWSER=off")
	if err := m.process.Start(); err != nil {
		return nil, err
	}
	if err := errors.Join(m.makeBucket(address), m.useInThisProcess()); err != nil {
		m.Stop()
		return nil, fmt.Errorf("start MinIO: %w", err)
	}
	return m, nil
}

func (m *MinIO) makeBucket(address string) (err error) {
	m.Client, err = minio.New(address, &minio.Options{Creds: credentials.NewStaticV4(accessKey, secretKey, ""), Region: "us-east-1", MaxRetries: 1})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	for {
		if err := m.Client.MakeBucket(ctx, Bucket, minio.MakeBucketOptions{}); err == nil || ctx.Err() != nil {
			return err
		}
		time.Sleep(100 * time.Millisecond)
	}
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
		_ = m.process.Process.Kill()
		_ = m.process.Wait()
		_ = os.RemoveAll(m.dir)
	}
}
