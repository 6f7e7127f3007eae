package mrt_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/input/capture"
	"bmpcollector/internal/input/mrt"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/journal"
	journalrecord "bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/pipeline/session"
	"bmpcollector/internal/testkit/configtest"
	"bmpcollector/internal/testkit/testenv"
)

// bgpdump returns the routes and the ends of BGP sessions that bgpdump finds in a file,
// as lines of "time|A, W or DOWN|peer|AS|prefix|…". A dump's routes count as A.
func bgpdump(t *testing.T, path string) (lines []string) {
	t.Helper()
	out, err := exec.Command(testenv.Program(t, "bgpdump"), "-v", "-m", path).Output()
	must(t, err)
	for line := range strings.Lines(string(out)) {
		f := strings.Split(strings.TrimSpace(line), "|")
		hop := 8
		if strings.HasSuffix(f[0], "_AP") {
			hop++
		}
		switch f[2] {
		case "STATE":
			if f[5] != "6" {
				continue
			}
			f = append(f[:2], "DOWN", f[3], f[4])
		case "A", "B":
			f[2], f[hop] = "A", netip.MustParseAddr(f[hop]).String()
			fallthrough
		case "W":
			f[5] = netip.MustParsePrefix(f[5]).Masked().String()
		}
		if f[3] = netip.MustParseAddr(f[3]).String(); !strings.Contains(f[1], ".") {
			f[1] += ".000000"
		}
		lines = append(lines, strings.Join(f[1:], "|"))
	}
	return lines
}

var wellKnown = map[bgpparse.Community]string{0xFFFFFF01: "no-export", 0xFFFFFF02: "no-advertise", 0xFFFFFF03: "local-AS"}

// lineOf writes an event as bgpdump would, or gives "".
func lineOf(e *event.Event) string {
	start := func(what string) string {
		return fmt.Sprintf("%d.%06d|%s|%v|%d", e.Received/1e6, e.Received%1e6, what, e.PeerIP, e.PeerASN)
	}
	r, isRoute := e.Body.(*event.Route)
	if e.Body.Type() == event.TypePeerDown {
		return start("DOWN")
	} else if !isRoute {
		return ""
	}
	key := r.Prefix.String()
	if r.PathID != nil {
		key += fmt.Sprint("|", *r.PathID)
	}
	if r.Action == event.Withdraw {
		return start("W") + "|" + key
	}
	var path, communities []string
	for _, asn := range r.ASPath {
		path = append(path, strconv.Itoa(int(asn)))
	}
	for _, c := range r.Communities {
		communities = append(communities, cmp.Or(wellKnown[c], c.String()))
	}
	atomic, aggregator := "NAG", ""
	if r.AtomicAggregate {
		atomic = "AG"
	}
	if g := r.Aggregator; g != nil {
		aggregator = fmt.Sprint(g.ASN, " ", g.Address)
	}
	return fmt.Sprintf("%s|%s|%s|%s|%v|%d|%d|%s|%s|%s|", start("A"), key, cmp.Or(r.ASPathText, strings.Join(path, " ")), strings.ToUpper(r.Origin),
		r.NextHop, *cmp.Or(r.LocalPref, new(uint32)), *cmp.Or(r.MED, new(uint32)), strings.Join(communities, " "), atomic, aggregator)
}

func compareLines(t *testing.T, what string, ours, theirs []string) {
	t.Helper()
	for i := range min(len(ours), len(theirs)) {
		if ours[i] != theirs[i] {
			t.Fatalf("%s, line %d:\n   ours: %s\nbgpdump: %s", what, i+1, ours[i], theirs[i])
		}
	}
	if len(ours) != len(theirs) {
		t.Fatalf("%s: we have %d lines, and bgpdump has %d", what, len(ours), len(theirs))
	}
}

func dumpOf(t *testing.T, w *mrt.TableWriter) string {
	var file bytes.Buffer
	must(t, w.WriteDump(&file, time.Unix(noon, 0)))
	return writeFiles(t, file.Bytes())[0]
}

// feeder passes a connection to a session.
type feeder struct{ *session.Stream }

func (feeder) Lost(l capture.Loss) error { return errors.New(l.Cause) }
func (feeder) End(capture.End) error     { return nil }

func (f feeder) Messages(run []byte, at time.Time) error {
	_, err := f.Feed(run, at)
	return err
}

// readArchive is decodePaths without the JSON, which would take most of the time.
func readArchive(t *testing.T, path string, visit func(*event.Event)) (warnings []string) {
	quiet := slog.New(slog.DiscardHandler)
	j, err := journal.Open(journal.Options{Dir: t.TempDir(), Limit: 1 << 30, Log: quiet})
	must(t, err)
	defer j.Close()
	follower, m := delivery.NewFollower(delivery.FollowerOptions{Journal: j, Log: quiet}), monitor.New(monitor.Options{})
	watch := func(s journalrecord.Session) session.Watcher {
		return m.OpenSession(s.ID, s.Router, s.RouterIP, s.Started)
	}
	stream := session.NewHost(configtest.Load(t, config.Pipeline), j, watch, quiet).Open(netip.Addr{}, path)
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	_, err = capture.Read(file, capture.Options{}, capture.Handler{
		Open: func(capture.Connection) (capture.Stream, error) { return feeder{stream}, nil },
		Warn: func(w capture.Warning) { warnings = append(warnings, w.Cause) },
	})
	must(t, err)
	stream.End(session.Closed, time.Now())
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	follower.Run(ctx, func(events []event.Event) {
		for i := range events {
			if visit(&events[i]); events[i].Body.Type() == event.TypeRouterDown {
				stop()
			}
		}
	})
	return warnings
}

// Each file is read, and its announcements are written as one dump. bgpdump reads both.
func TestArchivesAgreeWithBGPDump(t *testing.T) {
	dir := filepath.Join(testenv.Captures(t), "mrt")
	for name, count := range map[string]int{ // The counts are those published with the files.
		"full-table-ipv4-2015.mrt.gz":            577737 + 3,
		"ris-updates-2016.mrt.gz":                32710 + 6546 + 1616 + 340,
		"routeviews-rib-ipv6-2015-slice.mrt.bz2": 149578,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// Writing all of the full table would double the test's time, so an eighth of it must do.
			toWrite := func(p netip.Prefix) bool { return !strings.HasPrefix(name, "full") || p.Addr().As16()[13]%8 == 0 }
			var ours []string
			w, written := mrt.NewTableWriter(), map[string]bool{}
			warnings := readArchive(t, filepath.Join(dir, name), func(e *event.Event) {
				if kind := e.Body.Type(); kind == event.TypeDecodeError || kind == event.TypeDataLoss {
					t.Fatalf("%+v", e.Body)
				} else if kind == event.TypeRoute {
					count--
				}
				if line := lineOf(e); line != "" {
					ours = append(ours, line)
				}
				if r, ok := e.Body.(*event.Route); ok && toWrite(r.Prefix) {
					must(t, w.Add(e))
				}
			})
			if count != 0 || slices.Equal(warnings, []string{"the file is truncated"}) != strings.Contains(name, "slice") {
				t.Errorf("%d routes are missing; the warnings are %q", count, warnings)
			}
			theirs := bgpdump(t, filepath.Join(dir, name))
			for _, line := range theirs {
				if _, route, ok := strings.Cut(line, "|A|"); ok && toWrite(netip.MustParsePrefix(strings.SplitN(route, "|", 4)[2])) {
					written[route] = true
				}
			}
			// Within one UPDATE, the two list the kinds of field in different orders.
			compareLines(t, "reading", slices.Sorted(slices.Values(ours)), slices.Sorted(slices.Values(theirs)))

			again := bgpdump(t, dumpOf(t, w))
			for i := range again {
				again[i] = strings.TrimPrefix(again[i], fmt.Sprint(noon, ".000000|A|"))
			}
			slices.Sort(again)
			compareLines(t, "writing", slices.Compact(again), slices.Sorted(maps.Keys(written)))
		})
	}
}

func TestWrittenDumpsHoldUnicastWithAndWithoutPathIDs(t *testing.T) {
	events, _ := decode(t, everyRIBSubtype)
	w := mrt.NewTableWriter()
	var lines, routes []string
	for _, e := range slices.Backward(events) {
		must(t, w.Add(e))
		if r, ok := e.Body.(*event.Route); ok && r.Family.SAFI() == 1 {
			lines, routes = append(lines, lineOf(e)), append(routes, fmt.Sprint(describe(e), e.PeerID, e.RouterTime))
		}
	}
	path := dumpOf(t, w)
	compareLines(t, "the dump", slices.Sorted(slices.Values(lines)), slices.Sorted(slices.Values(bgpdump(t, path))))
	var back []string
	_, err := decodePaths(t, []string{path}, func(e *event.Event) {
		if e.Body.Type() == event.TypeRoute {
			back = append(back, fmt.Sprint(describe(e), e.PeerID, e.RouterTime))
		}
	})
	must(t, err)
	if !strings.Contains(back[0], "0.0.0.0/0") || !slices.Equal(slices.Sorted(slices.Values(back)), slices.Sorted(slices.Values(routes))) {
		t.Errorf("read back %q, want %q", back, routes)
	}
	if warnings := strings.Join(w.Warnings(), "\n"); !strings.Contains(warnings, "left out: 3, because an MRT dump holds IPv4 and IPv6 unicast, and not ipv4-vpn") {
		t.Errorf("the warnings are %s", warnings)
	}
}

func TestOneDumpHoldsOneTable(t *testing.T) {
	events, _ := decode(t, everyUpdateSubtype)
	w := mrt.NewTableWriter()
	for _, e := range events {
		must(t, w.Add(e))
	}
	var file bytes.Buffer
	var several *mrt.SeveralTablesError
	want := []mrt.Table{{Router: "f1", RIB: event.AdjInPre}, {Router: "f1", RIB: event.AdjOutPost}}
	if err := w.WriteDump(&file, time.Unix(noon, 0)); !errors.As(err, &several) || !slices.Equal(several.Tables, want) || file.Len() > 0 {
		t.Errorf("got %v and %d bytes", err, file.Len())
	}
}
