package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// ProtobufPython compiles events.proto with protoc. It returns a function that
// runs Python with the module events_pb2 at hand, and returns what it printed.
func ProtobufPython(t testing.TB) func(args ...string) string {
	t.Helper()
	dir := t.TempDir()
	output(t, exec.Command(Program(t, "protoc"), "-I", filepath.Join(Root(t), "event"), "--python_out", dir, "events.proto"))
	// Only the system's own Python sees the modules of Debian's packages.
	python := Program(t, "/usr/bin/python3", "python3")
	return func(args ...string) string {
		t.Helper()
		var complaints strings.Builder
		cmd := exec.CommandContext(t.Context(), python, args...)
		cmd.Env, cmd.Stderr = append(os.Environ(), "PYTHONPATH="+dir), &complaints
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("python: %v\n%s", err, &complaints)
		}
		return string(out)
	}
}
