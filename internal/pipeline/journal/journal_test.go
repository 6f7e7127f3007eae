package journal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func options(t testing.TB, sinks ...string) Options {
	return Options{Dir: t.TempDir(), Limit: 64 << 10, Sinks: sinks, Log: slog.New(slog.DiscardHandler)}
}

func mustOpen(t testing.TB, opts Options) *Journal {
	t.Helper()
	j, err := Open(opts)
	if err != nil {
		t.Fatal(err)
	}
	return j
}

func mustClose(t testing.TB, j *Journal) {
	t.Helper()
	if err := j.Close(); err != nil {
		t.Fatal(err)
	}
}

// add appends one record of 1,000 bytes that do not compress.
func add(j *Journal, session string, msg uint64, last bool) error {
	data := make([]byte, 1000)
	_, _ = rand.NewChaCha8([32]byte{byte(msg)}).Read(data)
	var w record.Writer
	w.Reset(record.Session{ID: session}, msg)
	w.Add(&record.Record{Data: data})
	w.Last = last
	_, err := j.Append(&w, nil)
	return err
}

// fill appends a whole session and returns the offset after each block.
func fill(t testing.TB, j *Journal, session string, count uint64) (ends []int64) {
	t.Helper()
	for msg := range count {
		if err := add(j, session, msg, msg == count-1); err != nil {
			t.Fatal(err)
		}
		ends = append(ends, j.Status().End)
	}
	return ends
}

// contents names the records from offset on, and the stretches that are lost.
func contents(t testing.TB, j *Journal, offset int64) string {
	t.Helper()
	var words []string
	r := j.NewReader(offset)
	var block record.Reader
	for {
		e, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			return strings.Join(words, " ")
		case err != nil || e.Offset != offset || e.End <= e.Offset:
			t.Fatalf("entry %d to %d after %d: %v", e.Offset, e.End, offset, err)
		case e.Loss == Dropped:
			words = append(words, "dropped")
		case e.Loss == Missing:
			words = append(words, "missing")
		case e.Block == nil || block.Open(e.Block) != nil:
			words = append(words, "damaged")
		}
		for offset = e.End; e.Block != nil && block.Next(); {
			if words = append(words, fmt.Sprint(block.ID, block.Record.Msg)); bytes.Contains(block.Record.Data, []byte("collector-crashed")) {
				words[len(words)-1] += ":crashed"
			}
		}
	}
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestRecordsComeBackAsWritten(t *testing.T) {
	j := mustOpen(t, options(t, "a"))
	defer mustClose(t, j)
	session := record.Session{ID: "s", Collector: "c", Router: "r", RouterIP: netip.MustParseAddr("2001:db8::1"), Started: 5}
	reading := record.Reading{
		Numbering: bmptlv.Numbering{Scheme: bmptlv.D20, Timestamp: 1, Sequence: 2, Flags: 3}, TSCode: 4, AddPath: record.AddPathOff,
		Peer: record.Peer{Up: 6, Table: "t", AddPathIn: 7, AddPathOut: 8, OtherASWidth: 9, Filtered2017: true},
	}
	reading.Peer.Confirmed[1], reading.Peer.Refuted[3] = 10, 11
	records := []record.Record{
		{Msg: 7, Received: 100, Data: []byte{1}, Reading: reading}, {Msg: 8, Received: 100, Data: []byte{2}, Reading: reading, Late: true},
		{Msg: 9, Received: 99, Data: []byte{3}, Own: true},
	}
	var w record.Writer
	w.Reset(session, 7)
	for i := range records {
		w.Add(&records[i])
	}
	if _, err := j.Append(&w, nil); err != nil {
		t.Fatal(err)
	}
	r := j.NewReader(0)
	entry, _ := r.Next()
	var block record.Reader
	var got []record.Record
	for err := block.Open(entry.Block); err == nil && block.Next(); {
		got = append(got, block.Record)
	}
	expect(t, fmt.Sprint(block.Session, got), fmt.Sprint(session, records))
}

func TestSecondCollectorIsRefused(t *testing.T) {
	opts := options(t)
	j := mustOpen(t, opts)
	if _, err := Open(opts); err == nil || !strings.Contains(err.Error(), "in use by another collector") {
		t.Errorf("second Open: %v", err)
	}
	mustClose(t, j)
	mustClose(t, mustOpen(t, opts))
}

func TestLaterFormatIsRefused(t *testing.T) {
	opts := options(t)
	if err := os.WriteFile(filepath.Join(opts.Dir, metaName), []byte(`{"format":99}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(opts); err == nil || !strings.Contains(err.Error(), "format 99") {
		t.Errorf("Open: %v", err)
	}
}

// damaged writes a session of four blocks, changes its file, and opens the journal again.
func damaged(t *testing.T, change func(data []byte, ends []int64) []byte) *Journal {
	opts := options(t, "a")
	j := mustOpen(t, opts)
	ends := fill(t, j, "s", 4)
	mustClose(t, j)
	data, err := os.ReadFile(j.path(0))
	if err == nil {
		err = os.WriteFile(j.path(0), change(data, ends), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	j = mustOpen(t, opts)
	t.Cleanup(func() { mustClose(t, j) })
	return j
}

func TestTornTailIsCutOff(t *testing.T) {
	for _, keep := range []int64{1, frameHeaderLen - 1, frameHeaderLen, 500} {
		j := damaged(t, func(data []byte, ends []int64) []byte { return data[:ends[2]+keep] })
		expect(t, contents(t, j, 0), "s0 s1 s2 missing s4294967299:crashed")
	}
	j := damaged(t, func(data []byte, _ []int64) []byte { return append(data, make([]byte, 4096)...) })
	expect(t, contents(t, j, 0), "s0 s1 s2 s3")
}

func TestCorruptBlockCostsThatBlock(t *testing.T) {
	for _, at := range []int64{0, 5, 8, 11, 15, 25, 600} { // The magic, checksum, length, time, head and body.
		j := damaged(t, func(data []byte, ends []int64) []byte { data[ends[0]+at] ^= 0x40; return data })
		expect(t, contents(t, j, 0), "s0 damaged s2 s3")
		contents(t, j, 0)
		if n := j.Status().Corrupt; n < 1000 || n > 1100 {
			t.Errorf("%d corrupt bytes", n)
		}
	}
	j := damaged(t, func(data []byte, ends []int64) []byte { data[ends[2]+600]++; return data })
	expect(t, contents(t, j, 0), "s0 s1 s2 damaged s4294967299:crashed")
}

func TestSessionsThatWereOpenAreEndedEvenAfterTheirSegmentIsGone(t *testing.T) {
	opts := options(t, "a")
	j := mustOpen(t, opts)
	_ = add(j, "quiet", 0, false)
	end := fill(t, j, "busy", 40)[39]
	j.Cursor("a").Commit(Position{Offset: end})
	testenv.Eventually(t, 10*time.Second, "segments to go", func() bool { return j.Status().Bytes < 10_000 })
	mustClose(t, j)

	j = mustOpen(t, opts)
	expect(t, contents(t, j, end), "quiet1:crashed")
	mustClose(t, j)
	j = mustOpen(t, opts)
	expect(t, contents(t, j, end), "quiet1:crashed")
	mustClose(t, j)
}

func TestFullJournalWaitsForTheSlowestSink(t *testing.T) {
	j := mustOpen(t, options(t, "fast", "slow"))
	defer mustClose(t, j)
	done := make(chan struct{})
	go func() { defer close(done); fill(t, j, "s", 90) }()
	testenv.Eventually(t, 10*time.Second, "Append to wait", func() bool { return errors.Is(j.Status().Blocked, ErrFull) })
	stuck := j.Status()
	j.Cursor("fast").Commit(Position{Offset: stuck.End})
	if j.reclaim(); j.Status().Bytes != stuck.Bytes || stuck.Bytes > 64<<10 || !strings.HasPrefix(contents(t, j, 0), "s0 s1 ") {
		t.Errorf("status went from %+v to %+v", stuck, j.Status())
	}
	j.Cursor("slow").Commit(Position{Offset: stuck.End})
	<-done
	if rest := contents(t, j, stuck.End); strings.Contains(rest, "dropped") || !strings.HasSuffix(rest, "s89") || j.Status().Blocked != nil {
		t.Errorf("then came %s", rest)
	}
}

func TestDropOldest(t *testing.T) {
	opts := options(t, "a")
	opts.DropOldest = true
	j := mustOpen(t, opts)
	defer mustClose(t, j)
	fill(t, j, "s", 200)
	words, status := strings.Fields(contents(t, j, 0)), j.Status()
	if words[0] != "dropped" || words[1] != fmt.Sprint("s", 201-len(words)) || len(words) < 50 {
		t.Errorf("contents: %v", words)
	}
	if status.Bytes > opts.Limit || int64(status.Dropped) != status.End-status.Bytes {
		t.Errorf("status: %+v", status)
	}
}

func TestSinksThatComeAndGo(t *testing.T) {
	opts := options(t, "done", "behind")
	j := mustOpen(t, opts)
	ends := fill(t, j, "s", 3)
	j.Cursor("done").Commit(Position{Offset: ends[2]})
	j.Cursor("behind").Commit(Position{Offset: ends[0]})
	_ = j.Cursor("behind").Intend(Position{Offset: ends[1], Msg: 2, Idx: 9})
	mustClose(t, j)
	from := func(sink string) string { return contents(t, j, j.Cursor(sink).Place().Done.Offset) }

	opts.Sinks = []string{"new"}
	j = mustOpen(t, opts)
	expect(t, from("new"), "s1 s2")
	j.Cursor("new").Commit(Position{Offset: ends[2]})
	mustClose(t, j)

	opts.Sinks = []string{"done", "behind", "new"}
	j = mustOpen(t, opts)
	defer mustClose(t, j)
	fill(t, j, "t", 1)
	expect(t, from("new")+", "+from("done")+", "+from("behind"), "t0, t0, missing t0")
	if c := j.Cursor("behind"); !c.Returned || c.Place().Sent != (Position{Offset: ends[1], Msg: 2, Idx: 9}) {
		t.Errorf("cursor: %+v", c.Place())
	}
}

// A power cut can take data that a sink already has. New data must not be
// mistaken for it.
func TestCursorBeyondTheEnd(t *testing.T) {
	opts := options(t, "ahead", "behind")
	j := mustOpen(t, opts)
	ends := fill(t, j, "s", 4)
	j.Cursor("ahead").Commit(Position{Offset: ends[3]})
	mustClose(t, j)
	if err := os.Truncate(j.path(0), ends[1]); err != nil {
		t.Fatal(err)
	}
	j = mustOpen(t, opts)
	defer mustClose(t, j)
	expect(t, contents(t, j, ends[3]), "s4294967298:crashed")
	expect(t, contents(t, j, 0), "s0 s1 missing s4294967298:crashed")
}

// FuzzRecovery overwrites part of a journal. It must open, and give back every
// block that was not touched. The same bytes are tried as a block and a cursor.
func FuzzRecovery(f *testing.F) {
	template := options(f, "a")
	j := mustOpen(f, template)
	ends := fill(f, j, "s", 4)
	mustClose(f, j)
	original, _ := os.ReadFile(j.path(0))
	metadata, _ := os.ReadFile(filepath.Join(template.Dir, metaName))
	f.Add(uint16(8), []byte{0xFF, 0xFF, 0xFF, 0xFF})
	f.Add(uint16(1500), original[frameHeaderLen:ends[0]])
	f.Fuzz(func(t *testing.T, at uint16, noise []byte) {
		var block record.Reader
		for err := block.Open(noise); err == nil && block.Next(); {
			if len(block.Record.Data) > 1<<28 {
				t.Fatal("a record is larger than a block")
			}
		}
		data, opts := slices.Clone(original), options(t, "a")
		copy(data[int(at)%len(data):], noise)
		for name, content := range map[string][]byte{filepath.Base(j.path(0)): data, metaName: metadata, "a" + cursorSuffix: noise} {
			if err := os.WriteFile(filepath.Join(opts.Dir, name), content, 0o600); err != nil {
				t.Fatal(err)
			}
		}
		again := mustOpen(t, opts)
		defer mustClose(t, again)
		words, from := strings.Fields(contents(t, again, 0)), int64(0)
		for msg, to := range ends {
			if bytes.Equal(data[from:to], original[from:to]) && !slices.Contains(words, fmt.Sprint("s", msg)) {
				t.Errorf("block %d is sound and missing from %v", msg, words)
			}
			from = to
		}
	})
}

// No one of the small files is needed to deliver what waits.
func TestAnySmallFileMayGoOrBeDamaged(t *testing.T) {
	for _, name := range []string{metaName, stateName, lockName, "behind" + cursorSuffix, "behind" + rosterSuffix} {
		for _, content := range []string{"deleted", "", "\x00\x00\x00", `{"format":2,"id":"wrongwrongwrong0"}`, "{}"} {
			opts := options(t, "done", "behind")
			j := mustOpen(t, opts)
			j.Cursor("done").Commit(Position{Offset: fill(t, j, "s", 3)[2]})
			mustClose(t, j)
			err := os.WriteFile(j.named(name), []byte(content), 0o600)
			if content == "deleted" {
				err = os.Remove(j.named(name))
			}
			if err != nil {
				t.Fatal(err)
			}
			for range 2 {
				j = mustOpen(t, opts)
				if got := contents(t, j, j.Cursor("behind").Written().Offset); got != "s0 s1 s2" {
					t.Errorf("with %q in %s: %s", content, name, got)
				}
				mustClose(t, j)
			}
		}
	}
}

func TestSegmentsWithoutTheirIDAreKeptAndTheFixIsNamed(t *testing.T) {
	opts := options(t, "a")
	j := mustOpen(t, opts)
	fill(t, j, "s", 1)
	mustClose(t, j)
	if err := errors.Join(os.Truncate(j.named(metaName), 0), os.Remove(j.named(stateName))); err != nil {
		t.Fatal(err)
	}
	_, err := Open(opts)
	if _, gone := os.Stat(j.path(0)); gone != nil || err == nil || !strings.Contains(err.Error(), "missing or empty") || !strings.Contains(err.Error(), "restore it") {
		t.Errorf("Open: %v; the segment: %v", err, gone)
	}
}

func TestWhatIsSavedFromDroppedSegmentsIsBoundedAndSurvivesARestart(t *testing.T) {
	opts := options(t, "a")
	opts.DropOldest = true
	j := mustOpen(t, opts)
	var w record.Writer
	for msg := range uint64(2000) { // Two peers flap.
		w.Reset(record.Session{ID: "s"}, msg)
		w.Add(&record.Record{Data: bmp.AppendPeerMessage(nil, 3, bmp.TypePeerDown, bmp.PeerHeader{}, []byte{4}), Reading: record.Reading{Key: 1 + msg%2}})
		if _, err := j.Append(&w, nil); err != nil {
			t.Fatal(err)
		}
	}
	end := fill(t, j, "t", 100)[99]
	mustClose(t, j)

	j = mustOpen(t, opts)
	var msgs []uint64
	for _, entry := range j.Saved(0, end) {
		head, _, _ := record.ParseHead(entry.Block)
		msgs = append(msgs, head.First)
	}
	expect(t, fmt.Sprint(msgs), "[1998 1999]")
	j.Cursor("a").Commit(Position{Offset: j.Status().End})
	mustClose(t, j)
	if _, err := os.Stat(j.named(savedName)); err == nil {
		t.Error("the records are kept after every sink has had them")
	}
}
