package web

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/testkit/browser"
)

func TestPageFromEmptyToOffline(t *testing.T) {
	r := newRig(t, Options{BMPAddr: "[::]:1790", User: "noc", Password: "secret"})
	r.change(func() {
		r.journal = monitor.JournalStatus{LimitBytes: 1 << 30}
		r.sinks = []delivery.Status{{Name: "jsonl", Target: "stdout", Up: true}}
	})
	p := browser.Open(t, strings.Replace(r.URL, "//", "//noc:secret@", 1))
	p.AwaitText("#welcome", "bmp connect COLLECTOR_IP port 1790", "port = 1790", "bmpcollector demo")
	p.AwaitCount("#routers", 0)
	p.Snapshot("empty")
	r.monitor.Refused(monitor.Refusal{Address: address(10, 9), Reason: "not_allowed", Detail: "the address is not allowed", Fix: "add 10.0.0.9 to --allow"})
	p.AwaitText("#welcome", "1 connection")
	p.AwaitText("#refusals", "10.0.0.9", "the address is not allowed add 10.0.0.9 to --allow")

	r.connect(1, "edge1").send(peer(1), announce("192.0.2.0/24"))
	p.AwaitText("#router-table", "edge1 10.0.0.1 up")
	p.AwaitCount("#welcome", 0)
	p.AwaitText("#health", "Collecting")
	p.AwaitText("#propagation", "bgpbeacon")

	r.change(func() {
		r.notReady = errors.New("the journal is full")
		r.journal = monitor.JournalStatus{Bytes: 1 << 30, LimitBytes: 1 << 30, CorruptBytes: 2048, Blocked: true}
		r.sinks = append(r.sinks, delivery.Status{
			Name: "kafka", Target: "broker:9092", Lag: 90 * time.Second, LagBytes: 3 << 20, Events: 1234, Errors: 7,
			LastError: "connection refused", LastErrorAt: time.Now().Add(-5 * time.Minute),
		})
	})
	p.AwaitText("#banner", "Not ready: the journal is full")
	p.AwaitText("#delivery", "routers are not being read", "1 GiB of 1 GiB", "2 KiB corrupt", "kafka broker:9092 failing 90 s 3 MiB 1,234 – 7 connection refused", "5 min ago")
	p.Snapshot("trouble")

	background := func() string { return browser.Eval[string](p, "getComputedStyle(document.body).backgroundColor") }
	p.Prefer("light")
	light := background()
	p.Prefer("dark")
	dark := background()
	p.Click("#theme")
	if light == dark || background() != light {
		t.Errorf("the background is %s in light, %s in dark, and %s after the switch", light, dark, background())
	}

	r.Close()
	p.AwaitText("#banner", "does not answer")
}

func TestPageKeepsMarkupAsText(t *testing.T) {
	const markup = `<img src=x onerror="window.ran=1"><b>&amp;</b>`
	r := newRig(t, Options{})
	r.change(func() { r.sinks = []delivery.Status{{Name: "kafka", Target: markup, LastError: markup}} })
	router, named := r.connect(1, markup), peer(1)
	named.Table = markup
	router.send(nil, &event.RouterUp{SysName: markup, SysDescr: markup + strings.Repeat("W", 60000)})
	router.send(named, &event.PeerUp{LocalID: address(192, 1), LocalASN: 65000}, vector("203.0.113.0/24", 0, 0, [2]int64{0, 5}))
	router.send(named, &event.PeerDown{Cause: event.CauseAdminShutdown, ShutdownMessage: markup})
	router.send(nil, &event.DecodeError{Error: markup})

	p := browser.Open(t, r.URL)
	for _, place := range []string{
		"#router-table .link", "#router-table q", "#delivery td:first-child", "#delivery td:last-child", ".verdict", ".hop strong", "#sightings",
		"[data-event=router_up] td:last-child", "[data-event=peer_down] q", "[data-event=decode_error] td:last-child",
	} {
		p.AwaitText(place, markup)
	}
	p.Click("[data-event=peer_down]")
	p.AwaitText("tr.json", `"shutdown_message": "<img src=x`)
	p.Snapshot("markup")
	p.Click("#router-table .link")
	for _, place := range []string{"#detail-title", "#detail-facts", "#peer-table td:first-child", "#peer-table q"} {
		p.AwaitText(place, markup)
	}
	if browser.Eval[bool](p, `"ran" in window || document.querySelector("b, main img, dialog img") !== null`) {
		t.Error("a router's text became markup")
	}
	for _, width := range []int64{1440, 390} {
		p.Resize(width, 900)
		if over := browser.Eval[int](p, "document.documentElement.scrollWidth - innerWidth"); over > 0 {
			t.Errorf("at %d pixels the page is %d too wide", width, over)
		}
	}
}

func TestPageWaterfall(t *testing.T) {
	r := newRig(t, Options{})
	r.connect(1, "rr2").send(peer(1), &event.PeerUp{LocalID: address(192, 2), LocalASN: 65000})
	edge := r.connect(2, "edge1")
	edge.send(peer(1), vector("203.0.113.0/24", 1, 50, [2]int64{0, 100}, [2]int64{50, 600}, [2]int64{150, 50}))
	edge.send(peer(2), vector("203.0.113.0/24", 1, 0, [2]int64{0, 100}, [2]int64{300, 0}))

	stale := vector("198.51.100.0/24", 1, 0, [2]int64{0, 0}, [2]int64{0, 20})
	stale.Stale, stale.ArrivalUS, stale.Hops[0].Stale, stale.Hops[0].HoldUS, stale.Hops[1].TransitUS = true, nil, true, nil, nil
	skewed := vector("198.51.101.0/24", 1, 0, [2]int64{0, 10}, [2]int64{3_600_000, 10})
	skewed.Synced, skewed.Hops[1].Synced = false, false
	edge.send(peer(1), stale, skewed, vector("198.51.102.0/24", 0, 300, [2]int64{0, 1}, [2]int64{1, 1}))

	// This test goes through a path, as behind a reverse proxy.
	proxy := httptest.NewServer(http.StripPrefix("/bmp", r.Config.Handler))
	t.Cleanup(proxy.Close)
	p := browser.Open(t, proxy.URL+"/bmp/")
	choose := func(id int) { p.Click(fmt.Sprintf(`[data-beacon="%d"]`, id)) }
	choose(1)
	p.AwaitText(".verdict", "rr2 held it for 600 ms of 1 s (60%).")
	p.AwaitText(".hop.slowest", "rr2 192.0.0.2 · AS65000 slowest 50 ms 600 ms")
	p.AwaitCount(".hop.slowest", 1)
	// The path takes exactly the axis' 1,000 ms, so thousandths of the track are milliseconds.
	bars := func() [][2]float64 {
		return browser.Eval[[][2]float64](p, `[...document.querySelectorAll(".track .bar")].map(bar => {
			const b = bar.getBoundingClientRect(), t = bar.parentNode.getBoundingClientRect();
			return [1000 * (b.x - t.x) / t.width, 1000 * b.width / t.width];
		})`)
	}
	near := func(a, b [2]float64) bool { return math.Abs(a[0]-b[0]) < 5 && math.Abs(a[1]-b[1]) < 5 }
	if got, want := bars(), [][2]float64{{0, 100}, {100, 50}, {150, 600}, {750, 150}, {900, 50}, {950, 50}}; !slices.EqualFunc(got, want, near) {
		t.Errorf("the bars start and run %v, want %v", got, want)
	}
	p.Click("#sightings .item:last-child")
	p.AwaitText(".verdict", "Reaching rr2 took 300 ms of 400 ms (75%).")

	choose(2)
	p.AwaitText(".hop.stale", "192.0.0.1 AS65000 stale – –")
	p.Snapshot("stale")
	choose(3)
	p.AwaitText(".hop.unsynced", "unsynced 1 h 0 min? 10 ms")
	p.AwaitCount(".hop.slowest", 0)
	if got, want := bars(), [][2]float64{{0, 500}, {500, 500}}; !slices.EqualFunc(got, want, near) {
		t.Errorf("with a skewed clock the bars are %v, want the two hold times alone", got)
	}
	p.Snapshot("unsynced")
	choose(4)
	p.AwaitText(".verdict", "300 ms of 303 ms (99%) passed after the last stamp")
	p.AwaitText(".hop.report", "edge1 from 100.0.0.1 303 ms")
	p.AwaitCount(".hop.slowest", 0)

	// Stock routers pass the origin's stamp on, and add none.
	for i, name := range []string{"near", "middle", "far"} {
		r.connect(10+i, name).send(peer(1), vector("198.51.103.0/24", 0, []int64{100, 150, 500}[i], [2]int64{0, 0}))
	}
	choose(5)
	p.AwaitText(".verdict", "near reported it after 100 ms, and far last, 400 ms later.")
	p.AwaitText(".hop.report:last-child", "far from 100.0.0.1 500 ms +350 ms")
	if got, want := bars(), [][2]float64{{0, 200}, {0, 200}, {200, 100}, {0, 300}, {300, 700}}; !slices.EqualFunc(got, want, near) {
		t.Errorf("through stock routers the bars are %v, want %v", got, want)
	}
	p.Snapshot("stock")
	p.Reload()
	p.AwaitText(".verdict", "near reported it")

	dumped := vector("198.51.104.0/24", 0, 0, [2]int64{0, 0})
	dumped.ArrivalUS = nil
	edge.send(peer(1), dumped)
	choose(6)
	p.AwaitText(".verdict", "cannot be measured")
	p.AwaitText(`[data-beacon="6"]`, "not measured")
	if shown := p.Texts("#propagation")[0]; strings.Contains(shown, "0 µs") || strings.Contains(shown, "slowest") {
		t.Errorf("a beacon that cannot be measured shows %q", shown)
	}

	// After a restart of the collector, another beacon has the same ID.
	p.Visit("#propagation?beacon=1,2001-09-09T01:46:40.000000Z")
	p.AwaitText("#propagation", "no longer among the recent ones")
}

func TestPageTail(t *testing.T) {
	const rows = "#tail tr.pick"
	r := newRig(t, Options{})
	edge, core := r.connect(1, "edge1"), r.connect(2, "core1")
	edge.send(peer(1), announce("10.1.0.0/16", 3356), announce("192.0.2.0/24", 174))
	core.send(peer(2), announce("10.2.0.0/16", 174), &event.Sequence{Anomaly: "gap", First: math.MaxUint64, Last: math.MaxUint64})
	p := browser.Open(t, r.URL)
	p.AwaitCount(rows, 4)
	p.AwaitText(rows+":first-child", "gap 18446744073709551615")

	p.Type("#tail-prefix", "10.0.0.0/8")
	p.AwaitCount(rows, 2)
	p.Type("#tail-as", "174")
	if got := p.AwaitCount(rows, 1); !strings.Contains(got[0], "core1 100.0.0.2 AS64502 announce 10.2.0.0/16") {
		t.Errorf("got %q", got)
	}
	p.Type("#tail-prefix", "10/8")
	p.AwaitText("#tail .notices", `prefix: "10/8"`)
	p.Type("#tail-prefix", "")
	p.AwaitCount(rows, 2)
	p.Type("#tail-as", "")
	p.Click("[data-session=s2] .link")
	p.AwaitText("#detail-title", "core1")
	p.Click("#detail-events")
	p.AwaitText(rows, "gap")
	p.AwaitCount(rows, 2)
	p.Type("#tail-type", "seq")
	p.AwaitCount(rows, 1)

	// Each type of event has a row that says something, even with every optional field left out.
	p.Type("#tail-router", "every")
	p.Choose("#tail-type", "")
	every := r.connect(3, "every")
	for _, kind := range event.Types() {
		var e event.Event
		if err := e.UnmarshalJSON(fmt.Appendf(nil, `{"type":%q}`, kind)); err != nil {
			t.Fatal(err)
		}
		every.send(peer(1), e.Body)
		if !browser.Eval[bool](p, fmt.Sprintf(`[...document.querySelector("#tail-type").options].some(o => o.value.split(",").includes(%q))`, kind)) {
			t.Errorf("the type filter lacks %s", kind)
		}
	}
	if all := strings.Join(p.AwaitCount(rows, len(event.Types())), "\n"); strings.Contains(all, "undefined") || strings.Contains(all, "NaN") {
		t.Errorf("got %s", all)
	}

	p.Click("#tail-pause")
	for i := range 5000 {
		every.send(peer(1), announce(fmt.Sprintf("10.%d.%d.0/24", i>>8, i&255)))
	}
	// Two polls of the status take longer than one of the tail would.
	p.AwaitNews("#identity")
	p.AwaitNews("#identity")
	p.AwaitCount(rows, len(event.Types()))
	p.Click("#tail-pause")
	p.AwaitText(rows+":first-child", "10.19.135.0/24")
	p.AwaitCount("#tail tbody tr", 200)
}

func TestPageMissesARouterThatHasGone(t *testing.T) {
	r := newRig(t, Options{})
	router := r.connect(1, "edge1")
	router.send(peer(1), &event.PeerUp{})
	sendAll(router, peer(2), &event.PeerUp{}, &event.PeerDown{Cause: event.CauseAdminShutdown, ShutdownMessage: "back at 5"})
	router.send(nil, &event.RouterDown{Reason: "connection-lost"})
	router.Close()
	p := browser.Open(t, r.URL)
	p.AwaitText("#health", "1 router down")
	p.AwaitText("#attention", "edge1 has no BMP session (connection-lost)", "The state of 1 peer is unknown.", "admin-shutdown", "back at 5")
	p.AwaitCount("#welcome", 0)
	p.Click("#troubles a")
	p.AwaitText("#all-peers", "100.0.0.1 AS64501 edge1 unknown")
}
