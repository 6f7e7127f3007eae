package e2e

import (
	"bytes"
	wire "encoding/binary"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/demo/simulator"
	"bmpcollector/internal/testkit/testenv"
)

func (c *collector) explore(args ...string) {
	c.t.Helper()
	c.start("explore", args...)
	testenv.Eventually(c.t, 2*time.Minute, "the recordings to be loaded", func() bool {
		status, _ := c.get("/readyz")
		return status == http.StatusOK
	})
}

func (c *collector) expectSeen(wanted map[string]string) {
	c.t.Helper()
	for query, want := range wanted {
		if got, _ := c.seen(query); got != want {
			c.t.Errorf("%s: got %q, want %q", query, got, want)
		}
	}
}

func saved(t *testing.T, name string, content ...[]byte) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, slices.Concat(content...), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// recorded is a BGP4MP_MESSAGE_AS4 (RFC 6396, 4.4.3) at so many minutes past ten. A prefix after a minus is withdrawn.
func (n neighbour) recorded(minute int, prefix string) []byte {
	prefix, withdrawn := strings.CutPrefix(prefix, "-")
	nlri := bgpwrite.Prefixes(netip.MustParsePrefix(prefix))
	update := bgpwrite.Announce(bgpparse.IPv4Unicast, n.addr(), nlri, bgpwrite.Path(64500+uint32(n)))
	if withdrawn {
		update = bgpwrite.Update(nlri, nil, nil)
	}
	be := wire.BigEndian
	body := slices.Concat(be.AppendUint32(nil, 64500+uint32(n)), be.AppendUint32(nil, 64496), []byte{0, 0, 0, 1}, n.addr().AsSlice(), []byte{192, 0, 2, byte(n)}, update)
	at := time.Date(2020, 3, 1, 10, minute, 0, 0, time.UTC)
	return slices.Concat(be.AppendUint32(nil, uint32(at.Unix())), []byte{0, 16, 0, 4}, be.AppendUint32(nil, uint32(len(body))), body)
}

func TestExploreKeepsTheTimesOfFilesThatCoverTheSameHour(t *testing.T) {
	t.Parallel()
	one, two := neighbour(1), neighbour(2)
	dir := t.TempDir()
	var files []string
	for name, content := range map[string][]byte{
		"east.1000": slices.Concat(one.recorded(0, "10.1.0.0/16"), one.recorded(10, "10.2.0.0/16"), one.recorded(29, "10.3.0.0/16")),
		"east.1030": slices.Concat(one.recorded(30, "-10.2.0.0/16"), one.recorded(59, "10.4.0.0/16")),
		"west.1005": slices.Concat(two.recorded(5, "10.5.0.0/16"), two.recorded(20, "10.2.0.0/16"), two.recorded(40, "-10.2.0.0/16")),
	} {
		files = append(files, filepath.Join(dir, name))
		if err := os.WriteFile(files[len(files)-1], content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	c := newCollector(t)
	check := func() {
		t.Helper()
		const at = "prefix=10.2.0.0/16&at="
		c.expectSeen(map[string]string{ // The one warning is that there was no dump.
			at + "2020-03-01T10:09:59Z": "1", at + "2020-03-01T10:10:00Z": "route 1", at + "2020-03-01T10:25:00Z": "route route 1",
			at + "10:35": "route 1", at + "10:45": "1", at + "20m": "route 1", "": "route route route route 1",
		})
		if _, body := c.get("/api/v1/routes?at=09:00"); !strings.Contains(body, "its oldest moment is 2020-03-01T10:00:00") {
			t.Errorf("before the first file: %s", body)
		}
		if _, status := c.get("/api/v1/status"); !strings.Contains(status, `"now":"2020-03-01T10:59:00.000000Z"`) || !strings.Contains(status, `"routers_up":2,`) {
			t.Errorf("the status is %s", status)
		}
		if _, peers := c.get("/api/v1/peers?state=up"); !strings.Contains(peers, `"matched":2,`) {
			t.Errorf("the peers are %s", peers)
		}
	}
	c.explore(files...)
	check()
	c.Kill()

	expectOutput(t, bmpcollector(t, nil, "explore", "--data-dir", c.DataDir, "fixtures/frr.bmp"), 1, "holds other recordings")
	expectOutput(t, bmpcollector(t, nil, "explore", "--data-dir", dir, "fixtures/frr.bmp"), 1, "holds other data")
	expectOutput(t, bmpcollector(t, nil, "explore", "--http", c.HTTP, "README.md"), 1, "no BMP found")
	for _, args := range [][]string{files, nil} {
		c.explore(args...)
		if _, source := c.seen(""); source != "history" {
			t.Errorf("the files were read again: the source is %q", source)
		}
		check()
		c.stop()
	}
}

func TestExploreWarnsOfTheTimeBetweenTwoFiles(t *testing.T) {
	t.Parallel()
	one, c := neighbour(1), newCollector(t)
	c.explore(saved(t, "early", one.recorded(0, "10.1.0.0/16"), one.recorded(15, "10.2.0.0/16")), saved(t, "late", one.recorded(45, "10.3.0.0/16")))
	for question, isInHole := range map[string]bool{
		"routes?at=10:30": true, "routes?at=10:10": false, "routes?at=10:45": false, "routes": false, "why?prefix=10.1.2.3&at=10:30": true,
		"impact?peer=" + one.addr().String(): false, "diff?since=10:05": true, "diff?since=10:05&until=10:15": false, "history?prefix=10.1.0.0/16": true,
	} {
		_, body := c.get("/api/v1/" + question)
		if strings.Contains(body, "from 2020-03-01 10:15:00 to 2020-03-01 10:45:00 UTC") != isInHole || !strings.Contains(body, "without a table dump") {
			t.Errorf("%s: got %s", question, body)
		}
	}
}

func TestExploreKeepsTheTablesOfRawBMPAndTellsOfAFlaw(t *testing.T) {
	t.Parallel()
	session := func(name string) string {
		return saved(t, name, initiationOf(name), neighbour(1).up(time.Time{}), neighbour(1).announce("10.1.0.0/16"), bmp.AppendMessage(nil, 3, bmp.TypeTermination, nil))
	}
	c := newCollector(t)
	c.explore(session("edge1"), session("edge2"), "--kafka", "127.0.0.1:1", "--output", c.Output)
	c.expectSeen(map[string]string{"prefix=10.1.2.3": "route route 0"})
	if _, err := os.Stat(c.Output); err == nil {
		t.Error("a sink was written to")
	}
	route := neighbour(2).announce("10.2.0.0/16")
	for warning, content := range map[string][]byte{
		"could not be read whole": []byte("not a recording"), "in the middle of a BMP session": route, "is not whole": slices.Concat(initiationOf("edge2"), route[:30]),
	} {
		c = newCollector(t)
		c.explore(session("edge1"), saved(t, "flawed", content))
		if _, body := c.get("/api/v1/routes"); !strings.Contains(body, "10.1.0.0/16") || !strings.Contains(body, "flawed") || !strings.Contains(body, warning) {
			t.Errorf("%s: got %s", warning, body)
		}
		expectOutput(t, bmpcollector(t, nil, "routes", "10.1.0.0/16", "--router", "edge1", "--fail-on", "unseen", "--url", c.HTTP), 3, warning)
	}
}

// The times are those of the simulator's story.
func TestExploreFindsTheIncidentsOfARecording(t *testing.T) {
	t.Parallel()
	var capture bytes.Buffer
	if err := simulator.WriteCapture(&capture, time.Date(2020, 3, 1, 3, 0, 0, 0, time.UTC), simulator.Options{Seed: 1, Duration: 90 * time.Minute, Calm: true}); err != nil {
		t.Fatal(err)
	}
	c := newCollector(t)
	c.explore(saved(t, "night.pcap", capture.Bytes()))
	for range 2 {
		got := bmpcollector(t, nil, "incidents", "--url", "http://"+c.HTTP, "--kind", "peer-down", "--until", "03:30", "--fail-on", "info")
		expectOutput(t, got, 0, "2020-03-01 03:00:10", "CHG-4711")
		if strings.Count(got.stdout, "CHG-4711") != 1 {
			t.Errorf("the next hour is listed too:\n%s", got.stdout)
		}
		c.Kill()
		c.explore()
	}
}

func TestTheDemoBeginsWithAPast(t *testing.T) {
	t.Parallel()
	c := newCollector(t)
	c.start("demo")
	c.expectSeen(map[string]string{"prefix=172.20.8.0/21&router=edge1.ams&rib=loc-rib&at=150m": "route 1"}) // The warning is of the RPKI.
	if _, body := c.get("/api/v1/incidents?until=1h"); !strings.Contains(body, "CHG-4711") {
		t.Errorf("the incidents of the past are %s", body)
	}
}
