package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/testenv"
)

// saveText writes a file, and returns its path.
func saveText(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// ask runs a terminal command against the collector.
func (c *collector) ask(args ...string) result {
	c.t.Helper()
	return bmpcollector(c.t, nil, append(args, "--url", "http://"+c.HTTP)...)
}

// awaitAnswer returns the answer of the API once it has the text.
func (c *collector) awaitAnswer(path, text string) (body string) {
	c.t.Helper()
	defer func() {
		if !strings.Contains(body, text) {
			c.t.Errorf("%s lacks %s: %.2000s", path, text, body)
		}
	}()
	testenv.Eventually(c.t, time.Minute, "the answer", func() bool {
		_, body = c.get("/api/v1/" + path)
		return strings.Contains(body, text)
	})
	return body
}

func TestNamesShowAndSelect(t *testing.T) {
	for name, source := range map[string]func(*testing.T) []string{
		"live RIB": func(*testing.T) []string { return []string{"--live-rib", "64MiB"} },
		"ClickHouse": func(t *testing.T) []string {
			server := testenv.SharedClickHouse(t)
			return []string{"--clickhouse", server.DSN(server.Database(t))}
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			asns := saveText(t, dir, "asn.txt", "64501 Alpha T\xe9l\xe9com, FR\n64503 Gamma, US\n")
			text := fmt.Sprintf(`names:
  peers:
    - {peer: 198.51.100.1, router: edge1, name: transit-a}
    - {peer: 198.51.100.0/24, name: exchange}
  asns-file: %s
  community-files: [%s]
roles:
  - {peer: transit-a, role: provider}
`, asns, saveText(t, dir, "as 64501.txt", "64501:1xx,Learned at site $0\n"))
			settings := saveText(t, dir, "settings.yaml", text)
			c := startCollector(t, append(source(t), "--config", settings, "--output-filter", "type=route peer=exchange")...)
			one, two, three := neighbour(1), neighbour(2), neighbour(3)
			tagged := bgpwrite.Announce(bgpparse.IPv4Unicast, one.addr(), bgpwrite.Prefixes(netip.MustParsePrefix("203.0.113.0/24")),
				bgpwrite.Path(64501), bgpwrite.Communities(64501<<16|142, 0xFFFFFF01))
			c.connect(initiationOf("edge1"), one.up(time.Time{}), two.up(time.Time{}), three.up(time.Time{}), three.down(bgpwrite.Shutdown("")),
				bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, one.header(), tagged), two.announce("198.18.0.0/15"))

			if body := c.awaitAnswer("routes?peer=exchange", "198.18.0.0/15"); strings.Contains(body, "203.0.113.0/24") {
				t.Errorf("the exchange has the route of a peer with another name: %s", body)
			}
			if events := c.awaitEvents(event.TypeRoute, 1); len(events) != 1 || events[0].PeerIP != two.addr() {
				t.Errorf("the filter passed %v", events)
			}
			expectOutput(t, c.ask("routes", "--peer", "Transit-A"), 0, "transit-a (198.51.100.1)", "Alpha Télécom", "64501:142 (Learned at site 42) 65535:65281 (no-export)")
			expectOutput(t, c.ask("routes", "--peer", "transit-b"), 2, `no peer has that name; did you mean "transit-a"?`)
			expectOutput(t, c.ask("status"), 0, "exchange (198.51.100.3)", "64503 (Gamma)")
			expectOutput(t, c.ask("tail", "type=route", "peer=exchange", "--count", "1"), 0, "exchange (198.51.100.2)")
			expectOutput(t, bmpcollector(t, nil, "config", "check", "--config", settings, "--data-dir", dir), 0, "name: transit-a", "peer: transit-a", "as 64501.txt")
			c.awaitAnswer("peers?q=alpha", `"peer_name":"transit-a"`)
			c.awaitAnswer("peers?peer=exchange", `"matched":2`)

			saveText(t, dir, "asn.txt", "<html>\n")
			c.Signal(syscall.SIGHUP)
			testenv.Eventually(t, time.Minute, "the refusal", func() bool { return strings.Contains(c.Log(), "asn.txt has no line such as") })
			c.awaitAnswer("names?as=64501", "Alpha")
			saveText(t, dir, "asn.txt", "asn,name\nAS64501,Omega\n")
			saveText(t, dir, "settings.yaml", strings.ReplaceAll(text, "transit-a", "old-transit"))
			c.Signal(syscall.SIGHUP)
			c.awaitAnswer("names?as=64501", "Omega")
			c.awaitAnswer("routes?peer=old-transit", "203.0.113.0/24")
			if status, body := c.get("/api/v1/routes?all=true&peer=transit-a"); status != http.StatusBadRequest {
				t.Errorf("a name that has gone gives %d: %s", status, body)
			}
		})
	}
}
