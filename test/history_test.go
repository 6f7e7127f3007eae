package e2e

import (
	"encoding/json"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/browser"
	"bmpcollector/internal/testkit/testenv"
)

// storedUntil reads from the store's log up to when the history is on disk.
func storedUntil(c *collector) (until time.Time) {
	paths, _ := filepath.Glob(filepath.Join(c.DataDir, "history", "store", "*.log"))
	for _, path := range paths {
		text, _ := os.ReadFile(path)
		for _, head := range regexp.MustCompile(`"alive":"(.*?)"`).FindAllSubmatch(text, -1) {
			until, _ = time.Parse(time.RFC3339, string(head[1]))
		}
	}
	return until
}

func TestThePastOutlastsAKill(t *testing.T) {
	c := newCollector(t)
	c.start("run")
	await := func(want string) (at string) {
		t.Helper()
		testenv.Eventually(t, time.Minute, want, func() bool {
			at = url.QueryEscape(time.Now().Format(time.RFC3339Nano))
			got, _ := c.seen("at=" + at)
			return got == want
		})
		return at
	}
	one := neighbour(1)
	dump := slices.Concat(initiationOf("edge1"), one.up(time.Time{}), one.announce("203.0.113.0/24"), one.endOfRIB())
	conn := c.connect(dump)
	before := await("route 0")
	_, _ = conn.Write(one.announce("203.0.113.0/25"))
	during := await("route route 0")
	asked := time.Now()
	testenv.Eventually(t, time.Minute, "the history to be on disk", func() bool { return storedUntil(c).After(asked) })
	c.Kill()
	dead := url.QueryEscape(time.Now().Format(time.RFC3339Nano))

	c.start("run")
	c.connect(dump)
	await("route 0")
	for query, want := range map[string]string{
		"at=" + before: "route 0", "at=" + during: "route route 0", "at=" + dead: "edge1:disconnected 1",
		"last_known=true&at=" + dead: "last-known last-known edge1:disconnected 1",
	} {
		if got, _ := c.seen(query); got != want {
			t.Errorf("%s: got %q, want %q", query, got, want)
		}
	}
	var answer struct {
		lookingglass.Notes
		Steps []lookingglass.Step
	}
	_, body := c.get("/api/v1/history?prefix=203.0.113.7&match=less-specific")
	_ = json.Unmarshal([]byte(body), &answer)
	var steps []string
	for _, s := range answer.Steps {
		steps = append(steps, s.Change)
	}
	if got := strings.Join(steps, " "); got != "new new router-down router-down withdrawn new" ||
		!slices.ContainsFunc(answer.Gaps, func(u lookingglass.Unseen) bool {
			return u.Reason == "disconnected" && u.Peers == nil && u.Until > u.Since
		}) {
		t.Errorf("the steps are %s, and the gaps %+v", got, answer.Gaps)
	}
	run := func(args ...string) result { return bmpcollector(t, nil, append(args, "--url", c.HTTP)...) }
	expectOutput(t, run("status"), 0, "of 10 GiB, back to 20")
	at, _ := url.QueryUnescape(during)
	for format, want := range map[string]string{"csv": "203.0.113.0/25", "json": "203.0.113.0/25", "mrt": "\x19\xcb\x00\x71\x00"} {
		expectOutput(t, run("routes", "--all", "--at", at, "--router", "edge1", "--rib", "adj-in-pre", "--format", format), 0, want)
	}
	if c.metric("bmpcollector_history_bytes") == 0 || c.metric("bmpcollector_history_recording") != 1 {
		t.Error("the metrics lack the history")
	}
	p := browser.Open(t, "http://"+c.HTTP)
	p.AwaitText("#delivery-body", "History", "back to")
	p.Type("#search", "203.0.113.7\r")
	p.AwaitText("#history", "203.0.113.0/25", "router-down", "not seen")

	c.stop()
	if err := os.WriteFile(filepath.Join(c.DataDir, "history", "format"), []byte("2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	expectOutput(t, bmpcollector(t, nil, "run", "--data-dir", c.DataDir, "--listen", c.BMP, "--http", "off"), 1, "a later release wrote it")
	c.start("run", "--history", "0")
	expectOutput(t, run("routes", "--at", "1s"), 1, "--history", "--clickhouse")
}

func TestTheHistoryHasARouteThatGoesDuringTheNextDump(t *testing.T) {
	t.Parallel()
	const prefix = "203.0.113.0/24"
	c, one := newCollector(t), neighbour(1)
	c.start("run", "--live-rib", "64MiB", "--output", c.Output)
	await := func(want string) {
		t.Helper()
		var got []string
		defer func() {
			if strings.Join(got, " ") != want {
				t.Errorf("the steps are %q, want %s", got, want)
			}
		}()
		testenv.Eventually(t, 20*time.Second, "the steps", func() bool {
			var answer struct{ Steps []lookingglass.Step }
			_, body := c.get("/api/v1/history?prefix=" + prefix)
			_ = json.Unmarshal([]byte(body), &answer)
			got = nil
			for _, step := range answer.Steps {
				got = append(got, step.Change)
			}
			return strings.Join(got, " ") == want
		})
	}
	c.connect(initiationOf("edge1"), one.up(time.Time{}), one.announce(prefix)).Close()
	await("new router-down")
	c.connect(initiationOf("edge1"), one.up(time.Now()), one.announce(prefix), one.withdraw(prefix))
	await("new router-down withdrawn")
}
