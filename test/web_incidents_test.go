package e2e

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/browser"
)

func TestWebPageTellsOfIncidentsAndOfTheirEnd(t *testing.T) {
	const message = "<b>back</b> at 5"
	c, one := newCollector(t), neighbour(1)
	c.start("run", "--live-rib", "64MiB", "--output", c.Output, "--incident-window", "1s", "--config", saved(t, "settings.yaml", []byte("watch:\n  - {prefix: 203.0.113.0/24, origins: [64496]}\n")))
	p := browser.Open(t, "http://"+c.HTTP)
	conn := c.connect(initiationOf("edge1"), one.up(time.Time{}), one.announce("10.0.0.0/8"), one.endOfRIB())
	p.AwaitText("#incidents", "No incident is known")
	send := func(message []byte) {
		if _, err := bytes.NewReader(message).WriteTo(conn); err != nil {
			t.Fatal(err)
		}
	}

	send(one.announce("203.0.113.0/24"))
	p.AwaitText("#incident-list", "hijack", "203.0.113.0/24", "open for")
	p.Visit("#security")
	p.AwaitText("#alerts", "going on")
	send(one.down(bgpwrite.Shutdown(message)))
	p.AwaitText("#alerts", "ended")
	p.AwaitText("#health", "1 peer down")

	p.Visit("#incidents?kind=peer-down")
	p.AwaitCount("a.incident", 1)
	p.Click("a.incident")
	p.AwaitText("#incident", message, "admin-shutdown", "198.51.100.1 (AS64501)", "10.0.0.0/8")
	p.Snapshot("incident")
	p.Reload()
	p.AwaitText("#incident .button", "Table before")
	p.Click("#incident-body a.button")
	p.AwaitText("#route-table", "10.0.0.0/8")

	p.Visit("#incidents?id=gone")
	p.AwaitText("#incident", "there is no incident")
	plain := startCollector(t)
	p.Load("http://" + plain.HTTP + "/#incidents")
	p.Await("#incidents", "a word of the live RIB", func(texts []string) bool { return strings.Contains(texts[0], "live RIB is off") })
}
