package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/linefile"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

// decompress uses the codec's own program, which must find nothing wrong.
func decompress(t testing.TB, codec string, paths ...string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.Command(testenv.Program(t, codec), append([]string{"-dc"}, paths...)...)
	cmd.Stderr = &complaints
	lines, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("%s: %v: %s", codec, err, &complaints)
	}
	return lines
}

func fileSize(path string) int64 {
	if info, err := os.Stat(path); err == nil {
		return info.Size()
	}
	return 0
}

func eachCompression(t *testing.T, test func(t *testing.T, codec string)) {
	for _, codec := range []string{"zstd", "gzip"} {
		t.Run(codec, func(t *testing.T) { test(t, codec) })
	}
}

func TestCompressedOutputHasEachEventOnceAfterKill9(t *testing.T) {
	eachCompression(t, func(t *testing.T, codec string) {
		c := stalled(t)
		sendAndClose(c.connect(), load.Table{Routes: 100_000}.Bytes())
		c.awaitMetric("bmpcollector_sessions_ended_total", 1)
		c.stop()
		plain := newCollector(t)
		if err := os.CopyFS(plain.DataDir, os.DirFS(c.DataDir)); err != nil {
			t.Fatal(err)
		}
		plain.start("run", "--output", plain.Output)
		plain.stop()

		// Frequent syncs put many of the kills into one, when the cursor is furthest behind.
		args := []string{"--output", c.Output, "--output-compression", codec, "--journal-sync", "10ms"}
		for round := range 5 {
			before := fileSize(c.Output)
			p := testenv.Start(t, exec.Command(binary(t, "bmpcollector"), append([]string{"run", "--data-dir", c.DataDir, "--listen", c.BMP, "--http", "off"}, args...)...))
			for deadline := time.Now().Add(5 * time.Second); fileSize(c.Output) < before+100_000 && time.Now().Before(deadline); {
				time.Sleep(200 * time.Microsecond)
			}
			if p.Kill(); round == 2 { // A kill seldom strikes within a write, so this makes it look so.
				data := readFile(t, c.Output)
				writeFile(t, c.Output, append(data, data[len(linefile.Codecs[codec].Frame(nil, nil, [linefile.MarkSize]byte{})):][:100]...))
			}
		}
		c.start("run", args...)
		c.stop()
		got, want := decompress(t, codec, c.Output), readFile(t, plain.Output)
		if !bytes.Equal(got, want) || bytes.Count(want, []byte(`{"type":"route",`)) != 100_000 {
			t.Errorf("%d lines, where the plain file has %d", bytes.Count(got, []byte("\n")), bytes.Count(want, []byte("\n")))
		}
	})
}

func TestKillsInQuickSuccessionEndEachSessionOnce(t *testing.T) {
	t.Parallel()
	c := newCollector(t)
	args := []string{"--output", c.Output, "--output-compression", "zstd"}
	for i := range 6 {
		c.start("run", args...)
		c.connect(initiationOf(fmt.Sprint("edge", i)))
		c.awaitMetric("bmpcollector_sink_events_total", min(i+1, 2)) // Its start, and the end of the last one.
		c.Kill()
	}
	c.start("run", args...)
	c.stop()
	if text := decompress(t, "zstd", c.Output); bytes.Count(text, []byte(`"router_down"`)) != 6 || bytes.Contains(text, []byte("data-loss")) {
		t.Errorf("the file holds %s", text)
	}
}

func TestCompressedOutputIsReadWhileOpenAndRotated(t *testing.T) {
	eachCompression(t, func(t *testing.T, codec string) {
		c, sessions := startCollector(t, "--output-compression", codec), 0
		session := func(name string) {
			sendAndClose(c.connect(), load.Table{Name: name, Routes: 3000}.Bytes())
			sessions++
			c.awaitMetric("bmpcollector_sink_events_total", 3005*sessions)
		}
		expect := func(path, want string) {
			t.Helper()
			routes := map[string]int{}
			for _, e := range parseEvents(t, decompress(t, codec, path)) {
				if e.Body.Type() == event.TypeRoute {
					routes[e.Router]++
				}
			}
			if fmt.Sprint(routes) != want {
				t.Errorf("%s has the routes %v", filepath.Base(path), routes)
			}
		}
		rotate := func(suffix string) {
			if err := os.Rename(c.Output, c.Output+suffix); err != nil {
				t.Fatal(err)
			}
		}
		session("a")
		expect(c.Output, "map[a:3000]")
		rotate(".1")
		session("b")
		rotate(".2")
		c.Signal(syscall.SIGHUP)
		testenv.Eventually(t, 10*time.Second, "the new file", func() bool { _, err := os.Stat(c.Output); return err == nil })
		session("c")
		c.stop()
		c.start("run", "--output", c.Output, "--output-compression", codec)
		sessions = 0
		session("d")
		expect(c.Output+".1", "map[a:3000]")
		expect(c.Output+".2", "map[b:3000]")
		expect(c.Output, "map[c:3000 d:3000]")
	})
}

func TestDecodeCompresses(t *testing.T) {
	eachCompression(t, func(t *testing.T, codec string) {
		path, args := filepath.Join(t.TempDir(), "events"), []string{"decode", "fixtures/frr.bmp", "--output-compression", codec}
		writeFile(t, path, []byte(bmpcollector(t, nil, args...).stdout))
		appended := bmpcollector(t, nil, append(args, "--output", path)...)
		if got, want := len(parseEvents(t, decompress(t, codec, path))), 2*len(decode(t, args[1])); got != want {
			t.Errorf("%d events of %d: %+v", got, want, appended)
		}
		if r := bmpcollector(t, nil, "decode", args[1], "--output", path); r.status == 0 || !strings.Contains(r.stderr, "is compressed with "+codec) {
			t.Errorf("plain lines after compressed ones: %+v", r)
		}
		if r := bmpcollector(t, nil, append(args, "--format", "text")...); r.status != 2 {
			t.Errorf("compressed text: %+v", r)
		}
	})
}
