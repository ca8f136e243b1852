package testenv

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
)

// Service is a tamp serve process.
type Service struct {
	URL     string
	process *exec.Cmd
	logged  chan struct{}
	log     strings.Builder
}

// StartService runs tamp serve on a free port of loopback. Its warnings and errors go to standard error.
func StartService(tamp string, args ...string) (*Service, error) {
	s := &Service{process: exec.Command(tamp, append([]string{"serve", "--listen", "127.0.0.1:0", "--log-format", "json"}, args...)...), logged: make(chan struct{})}
	log, err := s.process.StderrPipe()
	if err != nil {
		return nil, err
	}
	if err := s.process.Start(); err != nil {
		return nil, err
	}
	lines := bufio.NewScanner(log)
	var entry struct{ URL string }
	scan := func() bool {
		more := lines.Scan()
		s.log.WriteString(lines.Text() + "\n")
		return more
	}
	for entry.URL == "" {
		if !scan() {
			return nil, fmt.Errorf("tamp serve: %s: %w", &s.log, s.process.Wait())
		}
		_ = json.Unmarshal(lines.Bytes(), &entry) // Notes on its flags come first, as text.
	}
	go func() {
		defer close(s.logged)
		for scan() {
			if !strings.Contains(lines.Text(), `"level":"INFO"`) {
				fmt.Fprintln(os.Stderr, lines.Text())
			}
		}
	}()
	s.URL = entry.URL
	return s, nil
}

// End sends a signal, and waits for the process to end.
func (s *Service) End(signal os.Signal) *os.ProcessState {
	_ = s.process.Process.Signal(signal)
	<-s.logged
	_ = s.process.Wait()
	return s.process.ProcessState
}

// Log returns all that the process logged, after End.
func (s *Service) Log() string { return s.log.String() }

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
		if at := strings.LastIndexByte(line, ' '); line[0] != '#' {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[at:]), 64)
			values[line[:at]] = value
			if name, _, labelled := strings.Cut(line[:at], "{"); labelled {
				values[name] += value
			}
		}
	}
	return values, err
}

// PeakBytes returns the most memory that the process has had resident. It needs Linux.
// Unlike rusage, it leaves out what the parent had when it started the process.
func (s *Service) PeakBytes() (float64, error) {
	var kibibytes float64
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Process.Pid))
	if _, rest, _ := strings.Cut(string(status), "VmHWM:"); err == nil {
		_, err = fmt.Sscan(rest, &kibibytes)
	}
	return kibibytes * 1024, err
}
