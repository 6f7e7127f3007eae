package collector

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/web"
	"bmpcollector/internal/pipeline/delivery"
)

// TestAMonth runs a whole collector for thirty days of the clock of package synctest, which
// jumps whenever all goroutines wait. A socket would stop that clock, so routers and clients
// come through pipes. Every second still has its timers to run, so a day is as short as twenty
// minutes unless BMPTEST_SOAK_DAY says otherwise. All that has a retention is kept for a day.
func TestAMonth(t *testing.T) {
	day, dayErr := time.ParseDuration(cmp.Or(os.Getenv("BMPTEST_SOAK_DAY"), "20m"))
	seed, seedErr := strconv.ParseUint(cmp.Or(os.Getenv("BMPTEST_SOAK_SEED"), "1"), 10, 64)
	if err := cmp.Or(dayErr, seedErr); err != nil {
		t.Fatal(err)
	}
	dir, err := os.MkdirTemp("/dev/shm", "bmpcollector-soak-") // The roster is synced every second.
	if err != nil {
		t.Skipf("SKIPPED: the soak test needs Linux: %v", err)
	}
	defer os.RemoveAll(dir)
	synctest.Test(t, func(t *testing.T) {
		s := startSoak(t, dir, day)
		n := &network{rng: rand.New(rand.NewPCG(seed, 0)), dial: s.dialBMP, communities: 1}
		for i := range uint8(4) {
			n.routers = append(n.routers, n.newRouter(3+i%2, soakPrefixes*4/5))
		}
		n.storm()
		var third, last footprint
		for number := 1; number <= 30; number++ {
			// Attributes grow for two weeks, and have shrunk again by the last days.
			n.communities = 1 + 4*max(0, min(number-3, 27-number))
			noon, atNoon := s.spendDay(n, day)
			s.expectTable("", n.table())
			s.expectTable("&at="+noon.UTC().Format(time.RFC3339Nano), atNoon)
			if last = s.measure(); number == 3 {
				third = last
			}
			t.Logf("day %d: %+v", number, last)
		}
		last.compare(t, third)
	})
}

// soak is a running collector, and the ways into it.
type soak struct {
	*Collector
	t       *testing.T
	ctx     context.Context
	dir     string
	running sync.WaitGroup
	page    pipeListener
	client  http.Client
}

const soakJournal = 8 << 20

func startSoak(t *testing.T, dir string, day time.Duration) *soak {
	options := settings(t, fmt.Sprintf("--data-dir %s --output %s --live-rib 64MiB --peer-metrics --journal-limit %d --forget-after %v --history %[4]v --history-limit 16MiB",
		dir, os.DevNull, soakJournal, day))
	options.Access.Listen, options.HTTP.Listen = "", ""
	log := slog.New(slog.DiscardHandler)
	c, err := Open(options, "test", log)
	if err != nil {
		t.Fatal(err)
	}
	s := &soak{Collector: c, t: t, ctx: t.Context(), dir: dir, page: newPipeListener()}
	s.client.Transport = &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) { return s.page.dial(), nil }}
	t.Cleanup(s.running.Wait)
	s.running.Go(func() {
		if err := c.Run(s.ctx); err != nil {
			t.Error(err)
		}
	})
	s.running.Go(func() {
		if err := web.Serve(s.ctx, s.page, web.New(c.webOptions()), nil, log); err != nil {
			t.Error(err)
		}
	})
	synctest.Wait()
	return s
}

func (s *soak) dialBMP(from netip.Addr) net.Conn {
	near, far := net.Pipe()
	s.running.Go(func() {
		defer far.Close()
		s.host.Serve(s.ctx, far, netip.AddrPortFrom(from, 40000))
	})
	return near
}

// spendDay has the same things happen each day, in a new order and to new neighbours. The
// last quarter is quiet, so what is remembered at the end is just what came that day. It
// returns a moment in the midst of the day, and the table of that moment.
func (s *soak) spendDay(n *network, day time.Duration) (noon time.Time, table []string) {
	var chores []func()
	for _, r := range n.routers {
		chores = append(chores, r.flap, r.flap, r.hostNeighbours, r.hostNeighbours, r.hostRouter, r.leaveGaps, r.leaveGaps, func() { r.churn(100, soakPrefixes) })
	}
	// The first two routers keep one session for the whole month.
	chores = append(chores, n.routers[2].reconnect, n.routers[3].reconnectUnnoticed, s.browse)
	n.rng.Shuffle(len(chores), func(i, j int) { chores[i], chores[j] = chores[j], chores[i] })
	chores = append(chores, n.routers[2].reconnectUnnoticed, n.routers[3].reconnect, s.browse)
	dawn := time.Now()
	for i, chore := range chores {
		time.Sleep(time.Until(dawn.Add(day * 3 / 4 * time.Duration(i+1) / time.Duration(len(chores)))))
		if i == len(chores)/2 {
			noon, table = time.Now().Add(-time.Second), n.table()
		}
		chore()
	}
	time.Sleep(time.Until(dawn.Add(day)))
	synctest.Wait()
	return noon, table
}

// browse has clients that ask properly, that leave in the middle, and that never leave or read.
func (s *soak) browse() {
	for _, path := range []string{"status", "sessions", "routers", "peers", "events", "incidents", "routes?prefix=100.0.7.1", "routes?origin_asn=65007", "history?prefix=100.0.7.0/24"} {
		s.get("/api/v1/" + path)
	}
	for _, path := range []string{"/metrics", "/api/v1/routes?all=true", "/api/v1/routes?all=true&as=64600", "/api/v1/routes?all=true&at=10s"} {
		conn := s.page.dial()
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", path)
		if status, _ := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(status, "200") {
			s.t.Fatalf("%s: %s", path, status)
		}
		_ = conn.Close() // A pipe's Close cannot fail.
		synctest.Wait()
	}
	s.page.dial()
	fmt.Fprint(s.page.dial(), "GET /api/v1/routes?prefix=100.0.7.1 HTTP/1.1\r\nHost: localhost\r\n\r\n")
}

func (s *soak) get(path string) []byte {
	response, err := s.client.Get("http://localhost" + path)
	if err != nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		s.t.Fatalf("%s: %s, %v: %.300s", path, response.Status, err, body)
	}
	return body
}

func (s *soak) expectTable(query string, want []string) {
	var got []string
	for line := range bytes.Lines(s.get("/api/v1/routes?all=true" + query)) {
		if bytes.HasPrefix(line, []byte(`{"type":"end"`)) {
			break
		}
		var e event.Event
		if err := e.UnmarshalJSON(line); err != nil {
			s.t.Fatal(err)
		}
		route := e.Body.(*event.Route)
		got = append(got, routeLine(e.Router, e.PeerIP, route.Prefix, *route.MED))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		s.t.Fatalf("the table%s has %q too many, and lacks %q", query, lacking(want, got), lacking(got, want))
	}
}

// lacking returns the first few lines of all that a sorted list does not have.
func lacking(list, all []string) []string {
	lacks := slices.DeleteFunc(slices.Clone(all), func(line string) bool {
		_, found := slices.BinarySearch(list, line)
		return found
	})
	return lacks[:min(len(lacks), 5)]
}

// footprint is what a collector takes.
type footprint struct {
	goroutines, files, series int
	heap                      int64
	// disk is by the names in the data directory, with the journal's segments as one.
	disk map[string]int64
}

func (s *soak) measure() footprint {
	f := footprint{disk: map[string]int64{}}
	for line := range bytes.Lines(s.get("/metrics")) {
		if line[0] != '#' {
			f.series++
		}
	}
	synctest.Wait()
	open, err := os.ReadDir("/proc/self/fd")
	err = cmp.Or(err, fs.WalkDir(os.DirFS(s.dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		name, _, _ := strings.Cut(path, "/")
		if filepath.Ext(name) == ".seg" {
			name = "journal"
		}
		info, err := entry.Info()
		if err == nil {
			f.disk[name] += info.Size()
		}
		return err
	}))
	if err != nil {
		s.t.Fatal(err)
	}
	s.rare = delivery.Rare{} // It keeps the latest thousand events of each type, and takes weeks to fill.
	runtime.GC()
	runtime.GC() // The second empties the pools.
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	f.goroutines, f.files, f.heap = runtime.NumGoroutine(), len(open), int64(memory.HeapAlloc)
	return f
}

func (f footprint) compare(t *testing.T, third footprint) {
	// The heap varies by up to 2 MiB from run to run. This is about 1,300 bytes for each
	// neighbour that has come and gone, which is less than remembering one takes.
	const heapSlack = 3 << 20
	const fileSlack = 12 // The history's files come and go.
	if f.goroutines > third.goroutines || f.files > third.files+fileSlack || f.series != third.series || f.heap > third.heap+heapSlack {
		t.Errorf("day 30 has %+v, and day 3 had %+v", f, third)
	}
	// These grow by so much before a segment is removed, or the file is written afresh.
	slack := map[string]int64{"journal": soakJournal / 8, "roster": 4096 * 500, "incidents": 4096 * 1000, "history": 1 << 20, "output.sessions": 1024 * 100}
	for name, size := range f.disk {
		if was := third.disk[name]; size > was+was/4+slack[name] {
			t.Errorf("%s has grown from %d to %d bytes", name, was, size)
		}
	}
}

// pipeListener accepts what its dial method connects.
type pipeListener struct {
	conns chan net.Conn
	close func()
}

func newPipeListener() pipeListener {
	conns := make(chan net.Conn)
	return pipeListener{conns, sync.OnceFunc(func() { close(conns) })}
}

func (l pipeListener) dial() net.Conn {
	near, far := net.Pipe()
	l.conns <- far
	return near
}

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l.conns; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (pipeListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func (l pipeListener) Close() error {
	l.close()
	return nil
}
