package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

func TestSegmentsThatGoWhileStoppedAreALoss(t *testing.T) {
	for name, harm := range map[string]func(segments []string) error{
		"the oldest is deleted": func(s []string) error { return os.Remove(s[0]) },
		"the newest is deleted": func(s []string) error { return os.Remove(s[len(s)-1]) },
		"the newest is emptied": func(s []string) error { return os.Truncate(s[len(s)-1], 0) },
		"the newest is cut":     func(s []string) error { return os.Truncate(s[len(s)-1], 70) },
		"all are deleted": func(segments []string) (err error) {
			for i := 0; i < len(segments) && err == nil; i++ {
				err = os.Remove(segments[i])
			}
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := stalled(t, "--journal-limit", "1MiB")
			c.connect(load.Table{Routes: 15_000}.Bytes())
			c.awaitMetric("bmpcollector_routes_total", 15_000)
			c.Kill()
			segments, _ := filepath.Glob(filepath.Join(c.DataDir, "*.seg"))
			if err := harm(segments); err != nil || len(segments) < 2 {
				t.Fatalf("%d segments: %v", len(segments), err)
			}
			c.start("run", "--output", c.Output)
			c.awaitMetric("bmpcollector_sink_data_loss_total", 1, `reason="journal-corrupt"`)
			if c.metric("bmpcollector_journal_lost_bytes_total") == 0 || c.metric("bmpcollector_sink_last_data_loss_time_seconds") == 0 {
				t.Error("the loss has not reached the metrics")
			}
			c.stop()
			if losses := bodies[*event.DataLoss](c.events()); len(losses) != 1 {
				t.Errorf("losses: %+v", losses)
			}
		})
	}
}

// Three routers lose data to a full journal, each in its own way, and a fourth loses none.
func TestDropOldestKeepsTheEndsAndReconnectHeals(t *testing.T) {
	c := newCollector(t)
	pipe, drain := blockedOutput(t, c)
	c.start("run", "--output", pipe, "--journal-full", "drop-oldest", "--journal-limit", "1MiB", "--on-loss", "reconnect")
	routes := 0
	send := func(name string, count int) io.ReadWriteCloser {
		conn := c.connect(load.Table{Name: name, Routes: count}.Bytes())
		routes += count
		c.awaitMetric("bmpcollector_routes_total", routes)
		return conn
	}
	send("quiet", 5)
	leaving, flapping := send("leaving", 5), send("flapping", 5)
	testenv.Eventually(t, time.Minute, "the sink to take them", func() bool { return c.metric("bmpcollector_sink_lag_bytes") == 0 })
	busy := send("busy", 100_000) // More than the pipe and all batches hold.
	peer := netip.MustParseAddr("198.18.0.1")
	if _, err := flapping.Write(bmp.AppendPeerMessage(nil, 3, bmp.TypePeerDown, bmp.NewPeer(peer, 64600, peer), []byte{4})); err != nil {
		t.Fatal(err)
	}
	_ = leaving.Close()
	c.awaitMetric("bmpcollector_sessions_ended_total", 1)
	c.awaitMetric("bmpcollector_events_total", 1, `type="peer_down"`)
	if _, err := busy.Write(load.Table{Name: "busy", Routes: 100_000}.Bytes()); err != nil {
		t.Fatal(err)
	}
	c.awaitMetric("bmpcollector_routes_total", routes+100_000)

	drain()
	names := make(map[string]string)
	var ends, struck []string
	for _, e := range c.awaitEvents(event.TypeRouterDown, 3) {
		switch names[e.Session] = e.Router; body := e.Body.(type) {
		case *event.PeerDown:
			ends = append(ends, e.Router+"'s peer")
		case *event.RouterDown:
			ends = append(ends, e.Router+": "+body.Reason)
		case *event.DataLoss:
			for _, session := range body.Sessions {
				struck = append(struck, names[session])
			}
		}
	}
	slices.Sort(ends)
	slices.Sort(struck)
	const want = "[busy flapping leaving] [busy: loss-reconnect flapping's peer flapping: loss-reconnect leaving: connection-closed]"
	if got := fmt.Sprint(slices.Compact(struck), ends); got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
	if _, err := flapping.Read(make([]byte, 1)); err == nil || c.metric("bmpcollector_sessions") != 1 {
		t.Errorf("%v sessions are open, and a struck router's read gave %v", c.metric("bmpcollector_sessions"), err)
	}
}

func TestALossMarksItsSessionsAsSuspect(t *testing.T) {
	c := newCollector(t)
	pipe, drain := blockedOutput(t, c)
	c.start("run", "--output", pipe, "--journal-full", "drop-oldest", "--journal-limit", "1MiB")
	c.connect(load.Table{Routes: 120_000}.Bytes())
	c.awaitMetric("bmpcollector_routes_total", 120_000)
	drain()
	c.awaitMetric("bmpcollector_sessions_suspect", 1)
	c.awaitMetric("bmpcollector_sink_lag_bytes", 0)
	if ended := c.metric("bmpcollector_sessions_ended_total"); ended != 0 {
		t.Errorf("%v sessions were closed without --on-loss reconnect", ended)
	}
}

func TestSIGTERMTearsNoLineInAStalledPipe(t *testing.T) {
	c := newCollector(t)
	pipe, _ := blockedOutput(t, c)
	c.start("run", "--output", pipe, "--drain-timeout", "300ms")
	c.connect(load.Table{Routes: 5000}.Bytes())
	c.awaitMetric("bmpcollector_routes_total", 5000)
	c.stop()
	reader, err := os.OpenFile(pipe, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	if lines, err := io.ReadAll(reader); err != nil || !bytes.HasSuffix(lines, []byte("}\n")) {
		t.Errorf("the pipe ends with %q (%v)", lines[max(0, len(lines)-100):], err)
	}
	// Nobody had read the lines, so none counts as delivered.
	if routes := len(bodies[*event.Route](c.rescue())); routes != 5000 {
		t.Errorf("the next run delivered %d routes", routes)
	}
}

func TestADeletedOutputFileIsMadeAgain(t *testing.T) {
	c := startCollector(t)
	c.connect(load.Table{Name: "before", Routes: 10}.Bytes())
	c.awaitEvents(event.TypeEndOfRIB, 2)
	if err := os.Remove(c.Output); err != nil {
		t.Fatal(err)
	}
	c.connect(load.Table{Name: "after", Routes: 10}.Bytes())
	if events := c.awaitEvents(event.TypeEndOfRIB, 2); len(events) != 14 || events[0].Router != "after" {
		t.Errorf("the new file has %d events, from %s", len(events), events[0].Router)
	}
}
