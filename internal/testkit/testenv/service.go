package testenv

import (
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
)

// Service is a tamp serve process.
type Service struct {
	*Daemon
	URL string
}

// StartService runs tamp serve on a free port of loopback.
func StartService(tamp string, args ...string) (*Service, error) {
	d, ready, err := startDaemon(exec.Command(tamp, append([]string{"serve", "--listen", "127.0.0.1:0"}, args...)...), "listening")
	return &Service{d, ready.URL}, err
}

// Request returns the body of a successful reply.
func (s *Service) Request(method, path string) ([]byte, error) {
	request, err := http.NewRequest(method, s.URL+path, nil)
	if err != nil {
		return nil, err
	}
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if reply.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %s: %s", method, path, reply.Status, body)
	}
	return body, err
}

// Metrics returns each series by its name and labels, and each name's sum.
func (s *Service) Metrics() (map[string]float64, error) {
	text, err := s.Request(http.MethodGet, "/metrics")
	values := map[string]float64{}
	for line := range strings.Lines(string(text)) {
		at := strings.LastIndexByte(line, ' ')
		if line[0] != '#' {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[at:]), 64)
			values[line[:at]] = value
			if name, _, labelled := strings.Cut(line[:at], "{"); labelled {
				values[name] += value
			}
		}
	}
	return values, err
}
