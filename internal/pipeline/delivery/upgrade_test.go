package delivery

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
)

// The first release wrote testdata/format1 in two runs, and was killed in the second.
// Its file sink had delivered all, as events.jsonl, and its Kafka sink nothing.
func TestAJournalOfFormat1OpensWhole(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/format1")); err != nil {
		t.Fatal(err)
	}
	lines, _ := os.ReadFile(filepath.Join(dir, "events.jsonl"))
	var want []string
	var last event.Event
	for line := range bytes.Lines(lines) {
		if err := last.UnmarshalJSON(line); err != nil {
			t.Fatal(err)
		}
		want = append(want, fmt.Sprint(last.Session, "/", last.Msg, "/", last.Idx))
	}
	crashed := fmt.Sprint(last.Session, "/", last.Msg+1+1<<32, "/0")

	for _, run := range []map[string][]string{{"kafka": append(want, crashed), "output": {crashed}}, {"kafka": nil, "output": nil}} {
		j, err := journal.Open(journal.Options{Dir: dir, Limit: 1 << 30, Sinks: []string{"kafka", "output"}, Log: quiet})
		if err != nil {
			t.Fatal(err)
		}
		for sink, want := range run {
			if got := drained(t, Options{Name: sink, Journal: j}, nil); !slices.Equal(got, want) {
				t.Errorf("%s got %v, want %v", sink, got, want)
			}
		}
		if err := j.Close(); err != nil {
			t.Fatal(err)
		}
	}
	if text, _ := os.ReadFile(filepath.Join(dir, "journal.json")); !strings.HasPrefix(string(text), `{"format":2,`) {
		t.Errorf("the first release would not refuse %s", text)
	}
}
