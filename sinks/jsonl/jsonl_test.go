package jsonl_test

import (
	"context"
	"errors"
	"log"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"bmpcollector/event"
	"bmpcollector/sinks"
	"bmpcollector/sinks/jsonl"
)

var sample = []event.Event{{Envelope: &event.Envelope{Collector: "c", Session: "s", Received: 1}, Body: &event.RouterDown{Reason: "admin-closed"}}}

const line = `{"type":"router_down","collector":"c","session":"s","msg":0,"received":"1970-01-01T00:00:00.000001Z","idx":0,"reason":"admin-closed"}` + "\n"

func Example() {
	sink := jsonl.New(jsonl.Stdout)
	if err := sink.Open(context.Background()); err != nil {
		log.Fatal(err)
	}
	defer sink.Close()
	batch := sink.NewBatch()
	batch.Add(sample)
	if _, err := batch.Send(context.Background()); err != nil {
		log.Print(err)
	}
	// Output: {"type":"router_down","collector":"c","session":"s","msg":0,"received":"1970-01-01T00:00:00.000001Z","idx":0,"reason":"admin-closed"}
}

func TestTornLineIsCutOff(t *testing.T) {
	for before, kept := range map[string]string{
		"":               "",
		line:             line,
		line + line[:3]:  line,
		line[:50]:        "",
		line + "my note": line + "my note\n",
		line + line[:50] + strings.Repeat("x", 200_000): line,
	} {
		path := filepath.Join(t.TempDir(), "events")
		sink := jsonl.New(path)
		err := errors.Join(os.WriteFile(path, []byte(before), 0o600), sink.Open(t.Context()))
		batch := sink.NewBatch()
		batch.Add(sample)
		_, sendErr := batch.Send(t.Context())
		if got, _ := os.ReadFile(path); errors.Join(err, sendErr, sink.Close()) != nil || string(got) != kept+line {
			t.Errorf("after %.200q: %.400q (%v, %v)", before, got, err, sendErr)
		}
	}
}

func TestAPipeWithNoReaderIsWaitedFor(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := jsonl.New(path).Open(t.Context()); err == nil || errors.Is(err, sinks.ErrSettings) {
		t.Errorf("Open: %v", err)
	}
}

func TestMissingDirectoryIsAWrongSetting(t *testing.T) {
	if err := jsonl.New(filepath.Join(t.TempDir(), "no", "events")).Open(t.Context()); !errors.Is(err, sinks.ErrSettings) {
		t.Errorf("Open: %v", err)
	}
}
