package event_test

import (
	"encoding/hex"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"bmpcollector/internal/testkit/testenv"
)

// Google's library must find the JSON's values under the JSON's names. What it
// then writes, in its own order, must give us the same events.
func TestProtobufAgreesWithProtoc(t *testing.T) {
	python := testenv.ProtobufPython(t)
	events := slices.Concat(fullEvents(t), fixtureEvents(t), plainUpdate(5))
	var records strings.Builder
	for _, record := range toRecords(events, math.MaxInt) {
		fmt.Fprintf(&records, "%x\n", record)
	}
	args := []string{"testdata/protobuf_check.py"}
	for i, content := range []string{records.String(), jsonLines(events)} {
		args = append(args, filepath.Join(t.TempDir(), fmt.Sprint(i)))
		if err := os.WriteFile(args[i+1], []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var rewritten [][]byte
	for line := range strings.FieldsSeq(python(args...)) {
		record, err := hex.DecodeString(line)
		if err != nil {
			t.Fatal(err)
		}
		rewritten = append(rewritten, record)
	}
	expectSameJSON(t, fromRecords(t, rewritten), events)
}
