package testenv

import (
	_ "embed"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

//go:embed engine.py
var engineScript string

// EngineVersions returns the other releases of ClickHouse to test, and fetches any that is missing.
func EngineVersions(t testing.TB) []string {
	t.Helper()
	fetch := exec.Command(filepath.Join(Root(t), "scripts", "fetch-engines.sh"), Services(t))
	fetch.Stderr = os.Stderr
	versions, err := fetch.Output()
	if err != nil {
		t.Fatalf("fetch-engines.sh: %v", err)
	}
	return strings.Fields(string(versions))
}

// Engine is one session of a ClickHouse release that cannot listen.
type Engine struct {
	queries *json.Encoder
	answers *json.Decoder
}

// Answer is what a query returned, as TSVRaw, and how many rows it read from tables.
type Answer struct {
	Text, Error string
	RowsRead    int
}

// StartEngine starts one of [EngineVersions], with no data.
func StartEngine(t testing.TB, version string) *Engine {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), Program(t, "python3"), "-c", engineScript, t.TempDir())
	cmd.Env, cmd.Stderr = append(os.Environ(), "PYTHONPATH="+filepath.Join(Services(t), "engines", version)), os.Stderr
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // The test's context has killed it.
	return &Engine{json.NewEncoder(in), json.NewDecoder(out)}
}

// Ask runs a query or a script.
func (e *Engine) Ask(sql string) (answer Answer) {
	if err := errors.Join(e.queries.Encode(sql), e.answers.Decode(&answer)); err != nil {
		answer.Error = "the engine has died: " + err.Error()
	}
	return answer
}

// Must is Ask for what has to succeed.
func (e *Engine) Must(t testing.TB, sql string) Answer {
	t.Helper()
	answer := e.Ask(sql)
	if answer.Error != "" {
		t.Fatalf("%.200s\n%.1000s", sql, answer.Error)
	}
	return answer
}
