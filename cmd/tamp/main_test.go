package main

import (
	"errors"
	"flag"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

var update = flag.Bool("update", false, "rewrite the scripts' expected output")

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"tamp": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", UpdateScripts: *update, Cmds: map[string]func(*testscript.TestScript, bool, []string){
		// status N ARGS... runs tamp, and wants that exit status.
		"status": func(script *testscript.TestScript, _ bool, args []string) {
			got := 0
			if failure, ok := errors.AsType[*exec.ExitError](script.Exec("tamp", args[1:]...)); ok {
				got = failure.ExitCode()
			}
			if strconv.Itoa(got) != args[0] {
				script.Fatalf("the exit status is %d, not %s", got, args[0])
			}
		},
		// put FILE TEXT writes a file whose text has Go's escapes.
		"put": func(script *testscript.TestScript, _ bool, args []string) {
			text, err := strconv.Unquote(`"` + args[1] + `"`)
			script.Check(err)
			script.Check(os.WriteFile(script.MkAbs(args[0]), []byte(text), 0o644))
		},
	}})
}
