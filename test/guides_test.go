package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/demo/simulator"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/testkit/browser"
	"bmpcollector/internal/testkit/testenv"
)

func guide(t *testing.T, name string) string {
	return string(readFile(t, filepath.Join(testenv.Root(t), "docs", name)))
}

// follow types a guide's sh blocks, each of which must succeed. One that is followed by a text
// block is repeated until it prints that. It returns the number of blocks.
func (s *shell) follow(page string) int {
	s.t.Helper()
	steps := regexp.MustCompile("(?s)```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?").FindAllStringSubmatch(page, -1)
	for _, step := range steps {
		commands, want := step[1], step[2]
		deadline := time.Now().Add(2 * time.Minute)
		for output, ok := s.run(commands); !ok || !shows(output, want); output, ok = s.run(commands) {
			if want == "" || time.Now().After(deadline) {
				s.t.Fatalf("%ssucceeded: %t, and printed\n%s\nThe guide has\n%s", commands, ok, output, want)
			}
			time.Sleep(200 * time.Millisecond)
		}
	}
	return len(steps)
}

// shows reports whether the output has each line of a guide's excerpt, in order. Spaces and
// timestamps may differ, and an ellipsis stands for any text.
func shows(output, excerpt string) bool {
	varying := regexp.MustCompile(`\d{4}-\d\d-\d\d \d\d:\d\d:\d\d|[ \t]+`)
	pattern := regexp.QuoteMeta(varying.ReplaceAllString(strings.TrimSpace(excerpt), ""))
	pattern = strings.NewReplacer("…", ".*", "\n", "(?s:.*)").Replace(pattern)
	return regexp.MustCompile(pattern).MatchString(varying.ReplaceAllString(output, ""))
}

// shell returns one in a new directory, whose "bmpcollector" has this collector's port for its default.
func (c *collector) shell(t *testing.T) (sh *shell, dir string) {
	dir = t.TempDir()
	script := fmt.Sprintf(`#!/bin/sh
case $1 in
explore) set -- "$@" --http %[2]s ;;
config | decode) ;;
*) set -- "$@" --url %[2]s ;;
esac
exec %[1]q "$@"
`, binary(t, "bmpcollector"), c.HTTP)
	if err := os.WriteFile(filepath.Join(dir, "bmpcollector"), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	sh = startShell(t, dir)
	sh.run(`PATH=$PWD:$PATH`)
	return sh, dir
}

func expectSteps(t *testing.T, got, want int) {
	t.Helper()
	if got != want {
		t.Errorf("the guide has %d steps, and not %d", got, want)
	}
}

// As a reader does, the test puts the demo's own ID and times in the place of the guide's.
func TestThePagedGuideWorksAsPrinted(t *testing.T) {
	t.Parallel()
	c := newCollector(t)
	c.start("demo")
	var list struct{ Incidents []incidents.Incident }
	_, body := c.get("/api/v1/incidents?kind=hijack&since=1h&until=10m")
	if err := json.Unmarshal([]byte(body), &list); err != nil || len(list.Incidents) != 1 {
		t.Fatalf("%v: the hijacks of the last hour are %s", err, body)
	}
	hijack := &list.Incidents[0]
	after := func(d time.Duration) string { return hijack.Started.Time().Add(d).UTC().Format(time.TimeOnly) }
	sh, dir := c.shell(t)
	page := strings.NewReplacer("9f0ea7e7ea0bd48e", hijack.ID, "03:09:00", after(-11*time.Second), "03:09:20", after(9*time.Second),
		"31s", "…").Replace(guide(t, "paged.md"))
	expectSteps(t, sh.follow(page), 6)
	for _, name := range []string{"incident.txt", "routes.csv"} {
		if evidence := readFile(t, filepath.Join(dir, name)); !bytes.Contains(evidence, []byte("64496 64666")) {
			t.Errorf("%s lacks the path:\n%s", name, evidence)
		}
	}
	// The README's picture is this test's snapshot.
	t.Run("the link for the ticket", func(t *testing.T) {
		p := browser.Open(t, "http://"+c.HTTP+regexp.MustCompile(`/#incidents\?id=\w+`).FindString(page))
		p.AwaitText("main", hijack.ID, "172.20.12.0/24")
		p.Resize(1400, 760)
		p.Visit("#overview")
		p.AwaitText("#incidents", "CHG-4711")
		p.Snapshot("incidents")
	})
}

func TestTheExploreGuideWorksAsPrinted(t *testing.T) {
	t.Parallel()
	var capture bytes.Buffer
	if err := simulator.WriteCapture(&capture, time.Date(2020, 3, 1, 3, 0, 0, 0, time.UTC), simulator.Options{Seed: 1, Duration: 5 * time.Minute, Calm: true}); err != nil {
		t.Fatal(err)
	}
	sh, dir := newCollector(t).shell(t)
	sh.run("mkdir archive")
	writeFile(t, filepath.Join(dir, "night.pcap"), capture.Bytes())
	writeFile(t, filepath.Join(dir, "archive/updates"), slices.Concat(neighbour(1).recorded(0, "198.51.100.0/24"), neighbour(1).recorded(9, "-198.51.100.0/24")))
	expectSteps(t, sh.follow(guide(t, "explore.md")), 6)
}

// The test stands in for sudo and systemd, and its router connects from loopback.
func TestTheProductionGuideWorksAsPrinted(t *testing.T) {
	t.Parallel()
	c := newCollector(t)
	sh, dir := c.shell(t)
	alertmanager := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer alertmanager.Close()
	settings := filepath.Join(dir, "bmpcollector.yaml")
	here := strings.NewReplacer("192.0.2.0/24", "127.0.0.0/8", "192.0.2.1", "127.0.0.1", "http://127.0.0.1:9093", alertmanager.URL, "127.0.0.1:11080", c.HTTP,
		"/etc/bmpcollector/bmpcollector.yaml", settings+" --data-dir "+c.DataDir, "sudo -u bmpcollector ", "", "sudo systemctl", "#")
	writeFile(t, settings, []byte(here.Replace(testenv.DocBlock(t, "production.md", "2. Install it, and write the settings"))))
	if output, ok := sh.run(here.Replace(testenv.DocBlock(t, "production.md", "3. Check the settings, and start"))); !ok || strings.Contains(output, "warning") {
		t.Fatalf("the check printed\n%s", output)
	}
	c.start("run", "--config", settings)
	c.connect(initiationOf("unnamed"), neighbour(1).up(time.Time{}), neighbour(1).announce("203.0.113.0/24"))
	expectSteps(t, sh.follow(here.Replace(guide(t, "production.md"))), 2)
	testenv.Eventually(t, time.Minute, "the hijack to reach the log", func() bool { return strings.Contains(c.Log(), `"kind":"hijack"`) })
	if c.stop(); strings.Contains(c.Log(), `"type":"route"`) {
		t.Errorf("routes went to the log:\n%s", c.Log())
	}
}
