package main

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

// onATerminal is a shell function that asks for tables, which the tutorial's reader gets by having a terminal.
const onATerminal = `tamp() {
	case "$1" in
	read|changelog|files|compact|expire|status) command tamp "$@" --format table ;;
	*) command tamp "$@" ;;
	esac
}
`

// tutorialStep is a command of the tutorial, and the output that the page shows for it.
type tutorialStep struct {
	command string
	output  string
}

// TestTutorial runs the commands of docs/tutorial.md in a shell, on whose PATH TestMain has put tamp.
func TestTutorial(t *testing.T) {
	dir := t.TempDir()
	address := "" // the service's, once it runs
	for _, step := range readTutorial(t) {
		if strings.HasPrefix(step.command, "tamp serve") {
			address = startTutorialService(t, dir, step)
			continue
		}
		command := strings.ReplaceAll(step.command, defaultListen, address)
		got := runInShell(t, dir, command)

		// A reader of the tutorial is slower than the service, but this test may not be.
		onlyLooks := strings.HasPrefix(command, "tamp read") || strings.HasPrefix(command, "tamp status")
		deadline := time.Now().Add(2 * time.Minute)
		for address != "" && onlyLooks && !step.shows(got) && time.Now().Before(deadline) {
			time.Sleep(100 * time.Millisecond)
			got = runInShell(t, dir, command)
		}
		if !step.shows(got) {
			t.Fatalf("$ %s\n%s\nbut the tutorial shows:\n%s", step.command, got, step.output)
		}
	}
	if address == "" {
		t.Error("the tutorial never started the service")
	}
}

// readTutorial returns the steps in the page's console blocks.
func readTutorial(t *testing.T) []tutorialStep {
	page, err := os.ReadFile("../../docs/tutorial.md")
	tabletest.OK(t, err)
	var steps []tutorialStep
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		for line := range strings.Lines(block[1]) {
			if command, ok := strings.CutPrefix(line, "$ "); ok {
				steps = append(steps, tutorialStep{command: strings.TrimSpace(command)})
			} else {
				steps[len(steps)-1].output += line
			}
		}
	}
	return steps
}

// shows reports whether the page shows this output. "…" stands for any one value, and the widths of columns do not count.
func (s tutorialStep) shows(output string) bool {
	pattern := strings.ReplaceAll(regexp.QuoteMeta(withoutPadding(s.output)), "…", `\S+`)
	return regexp.MustCompile("^" + pattern + "$").MatchString(withoutPadding(output))
}

func withoutPadding(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		out.WriteString(strings.Join(strings.Fields(line), " ") + "\n")
	}
	return out.String()
}

// runInShell returns both outputs of a command. A command may fail, if the page shows its message.
func runInShell(t *testing.T, dir, command string) string {
	shell := exec.Command("sh", "-c", onATerminal+command)
	shell.Dir = dir
	output, err := shell.CombinedOutput()
	if err != nil && len(output) == 0 {
		t.Fatalf("$ %s\n%v", command, err)
	}
	return string(output)
}

// startTutorialService runs a step until the test ends. The service gets a free port, and the result is its address.
func startTutorialService(t *testing.T, dir string, step tutorialStep) string {
	shell := exec.Command("sh", "-c", "exec "+step.command)
	shell.Dir = dir
	shell.Env = append(os.Environ(), "TAMP_LISTEN=127.0.0.1:0")
	stderr, err := shell.StderrPipe()
	tabletest.OK(t, err)
	tabletest.OK(t, shell.Start())
	log := bufio.NewReader(stderr)
	t.Cleanup(func() {
		tabletest.OK(t, shell.Process.Signal(os.Interrupt))
		rest, err := io.ReadAll(log)
		tabletest.OK(t, err)
		if err := shell.Wait(); err != nil {
			t.Errorf("after Ctrl-C, the service ended with %v:\n%s", err, rest)
		}
	})

	first, err := log.ReadString('\n')
	tabletest.OK(t, err)
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(first)
	if address == "" || !step.shows(strings.ReplaceAll(first, address, defaultListen)) {
		t.Fatalf("$ %s\n%s\nbut the tutorial shows:\n%s", step.command, first, step.output)
	}
	return address
}
