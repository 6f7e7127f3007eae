package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"bmpcollector/internal/testkit/testenv"
)

func TestDecodeNeverWritesIntoARecording(t *testing.T) {
	recording := readFile(t, fixturePath(t, "frr.bmp"))
	for script, says := range map[string]string{
		"decode f --output f":                           "--output f is also the input f",
		"decode other ./f --output ../lab/f":            "is also the input ./f",
		"decode f --output soft":                        "is also the input f",
		"decode hard --output f":                        "is also the input hard",
		"decode - --output f < f":                       "is also the input -",
		"decode f >> f":                                 "standard output is also the input f",
		"decode f --output /dev/stdout >> hard":         "is also the input f",
		"decode f new --output new":                     "is also an input",
		"cp f gone; decode gone > gone":                 "the shell's > empties",
		"cat f | decode - --output f":                   "is a recording",
		"cat f | decode - >> f":                         "is a recording",
		"decode --output f other":                       "is a recording",
		"decode f 2>> f":                                "standard error is also an input",
		"decode f >> f 2>&1":                            "",
		"mkfifo pipe; decode pipe --output pipe":        "is also the input pipe",
		"export BMPCOLLECTOR_OUTPUT=f; decode other f ": "is also the input f",
	} {
		dir := filepath.Join(t.TempDir(), "lab")
		out, status := inShell(t, dir, "ln -s f soft; ln f hard; cp f other; "+script, recording)
		if status != 2 || !strings.Contains(out, says) || !bytes.Equal(readFile(t, filepath.Join(dir, "f")), recording) {
			t.Errorf("%s: status %d, and it said %q", script, status, out)
		}
	}
	dir := t.TempDir()
	script := "decode f --output events && decode - < f >> events && decode f > /dev/null"
	if out, status := inShell(t, dir, script, recording); status != 0 || len(parseEvents(t, readFile(t, filepath.Join(dir, "events")))) != 2*len(expectedEvents(t, "frr")) {
		t.Errorf("appending to earlier events: status %d, and it said %q", status, out)
	}
}

// inShell runs a script in dir, where the file f holds a recording.
func inShell(t *testing.T, dir, script string, recording []byte) (output string, status int) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	writeFile(t, filepath.Join(dir, "f"), recording)
	var out bytes.Buffer
	cmd := exec.Command("sh", "-c", `decode() { "$0" decode "$@"; }; `+script, binary(t, "bmpcollector"))
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &out
	status = testenv.Start(t, cmd).Wait()
	return out.String(), status
}
