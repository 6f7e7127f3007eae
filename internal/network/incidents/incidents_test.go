package incidents

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/selector"
	"bmpcollector/internal/testkit/testenv"
)

// The roles that a neighbour names for itself.
const provider, customer = "role:00", "role:03"

const soon = 10 * time.Second

// twoTransits has 4,000 prefixes from a. The first 3,800 also come from b, by a longer path.
func twoTransits(t *testing.T, s config.Security) (w *world, a, b *testPeer) {
	w = newWorld(t, s)
	a, b = dumpTransits(w)
	w.expect(time.Minute)
	return w, a, b
}

func dumpTransits(w *world) (a, b *testPeer) {
	return w.connect(1).peer(1, provider).dump(0, 4000, 7), w.connect(2).peer(2, provider).dump(0, 3800, 8, 7)
}

func watching(i int) config.Security {
	return config.Security{Watch: []event.WatchRule{{Prefix: prefixOf(i), Origins: []uint32{7}, MaxLength: 24}}}
}

func TestFlapsOfASessionAreOneIncidentWithItsImpact(t *testing.T) {
	w, a, _ := twoTransits(t, config.Security{})
	for range 3 {
		a.down(event.CauseHoldTimer)
		w.wait(time.Second)
		a.up().dump(0, 4000, 7)
		w.wait(7 * time.Second)
	}
	i := w.expect(5*time.Minute, "peer-down critical resolved: AS64501 (198.51.100.1 on edge1) went down 3 times since 03:01:00 UTC, hold timer expired. "+
		"200 prefixes were unreachable, and 3,800 moved to AS64502 (198.51.100.2 on edge2). Up since 03:01:17.")[0]
	if i.Flaps != 3 || *i.Lost != 200 || *i.Moved != 3800 || clock(i.Ended) != "03:01:17" {
		t.Errorf("got %+v", i)
	}
}

func TestMaintenanceIsInfoUnlessItLosesAPrefix(t *testing.T) {
	w, a, b := twoTransits(t, config.Security{})
	drained := b.via(8, 7)
	drained.Communities = []bgpparse.Community{gracefulShutdown}
	b.set(0, 3800, drained)
	w.expect(soon, "attribute-change info open|planned maintenance")
	b.down(event.CauseTransportLoss)
	w.expect(soon, "info resolved|part of incident", "peer-down info open|No prefix was lost")
	a.down(event.CauseAdminShutdown)
	w.expect(soon, "", "peer-down info", "peer-down critical|4,000 prefixes were unreachable.")
}

func TestDumpsRefreshesAndReconnectsAreNoChanges(t *testing.T) {
	w, a, _ := twoTransits(t, watching(3900))
	a.set(0, 4000, a.via(7))
	a.close()
	w.wait(3 * time.Second)
	a = w.connect(1).peer(1, provider).dump(0, 4000, 7)
	a.peer(3, "").dump(0, 9000, 7)
	w.expect(time.Minute)
	a.close()
	w.expect(10*time.Minute, "router-unseen warning open|says nothing about routes")
}

func TestOneFailedLinkIsOneIncidentAtAllPeers(t *testing.T) {
	w := newWorld(t, config.Security{})
	var peers []*testPeer
	for i := range byte(3) {
		p := w.connect(i+1).peer(i+1, provider)
		peers = append(peers, p.set(0, 500, p.via(10, 20, 31)).set(500, 900, p.via(10, 20, 32)).set(900, 2000, p.via(10, 21)).dump(2000, 3000, 11, 20))
	}
	w.wait(time.Minute)
	for _, p := range peers {
		p.set(0, 900, nil)
	}
	i := w.expect(soon, "route-loss critical open|withdrew 900 routes at 03:01:00|from AS10 to AS20|2 more sessions|900 prefixes were unreachable.")[0]
	if !slices.Equal(i.ASNs, []uint32{10, 20}) || len(i.Routers) != 3 || i.Evidence[0].Before == nil {
		t.Errorf("got %+v", i)
	}
	w.expect(2*time.Hour, "open")
	for _, p := range peers {
		p.set(0, 900, p.via(10, 22))
	}
	w.expect(time.Minute, "resolved|Back as before since 05:01:10")
}

func TestALargePartIsATenthAndSomeHundreds(t *testing.T) {
	w, a, _ := twoTransits(t, config.Security{})
	small := a.peer(3, "").dump(9000, 9190)
	w.wait(time.Minute)
	a.set(0, 390, nil)
	small.set(9000, 9190, nil)
	w.expect(5 * time.Minute)
	a.set(1000, 1400, nil).set(1000, 1400, a.via(7))
	w.expect(5 * time.Minute)
	a.set(1000, 1400, nil)
	w.expect(soon, "route-loss warning|withdrew 400 routes|No prefix was lost, and 400 moved")
}

func TestAHugeBurstIsSampledButItsImpactIsExact(t *testing.T) {
	w := newWorld(t, config.Security{})
	a := w.connect(1).peer(1, provider, event.AdjInPre).dump(0, 100_000, 7)
	a.peer(2, provider, event.AdjInPre).dump(17, 100_000, 8, 7)
	w.wait(time.Minute)
	for i := 0; i < 60_000; i += 2000 { // It takes half a minute.
		a.set(i, i+2000, nil)
		if w.wait(time.Second); w.shifted > burstRoutes {
			t.Fatalf("%d routes are kept", w.shifted)
		}
	}
	w.expect(10*time.Minute, "withdrew about |17 prefixes were unreachable, and 59,983 moved")
	if w.shifted != 0 || w.departures != 0 {
		t.Errorf("%d changes and %d departures are still kept", w.shifted, w.departures)
	}
}

func TestAChangeIsThePeersOrOurPolicys(t *testing.T) {
	w, a, b := twoTransits(t, config.Security{})
	moved := a.via(7)
	moved.NextHop = netip.MustParseAddr("198.51.100.9")
	a.set(0, 3000, moved)
	w.expect(soon, "attribute-change warning open|changed 3,000 routes|next hop 198.51.100.1 → 198.51.100.9")
	a.set(0, 3000, a.via(7))
	w.expect(2*soon, "resolved|Back as before")
	b.in(event.AdjInPost).set(0, 1000, nil)
	w.expect(soon, "", "policy-change warning open|rejects 1,000 routes from AS64502")
	w.expect(soon+5*time.Minute, "", "resolved|counts as usual")
}

func TestAFloodEndsWithoutALoss(t *testing.T) {
	w, a, _ := twoTransits(t, config.Security{})
	c := a.peer(3, customer).dump(9000, 9050)
	w.wait(time.Second)
	c.set(10_000, 15_000, c.via())
	w.expect(5*time.Minute, "route-flood warning open|from its usual 50 routes to 5,050 at 03:01:01")
	c.set(10_000, 15_000, nil)
	w.expect(time.Minute, "resolved|gone since 03:06:01")
}

func TestALeakIsNoFlood(t *testing.T) {
	w, a, _ := twoTransits(t, config.Security{})
	c := a.peer(3, customer).dump(9000, 9050)
	w.wait(time.Second)
	c.set(0, 3000, c.via(64502, 7))
	w.expect(5*time.Minute, "leak critical open|AS64503 leaked 3,000 routes|cross a provider")
	c.set(0, 3000, nil)
	w.expect(time.Minute, "leak critical resolved")
}

func TestFlappingPrefixesAreGrouped(t *testing.T) {
	for prefixes, want := range map[int][]string{
		5:    {"flapping info resolved|5 prefixes|Steady since 03:01:58"},
		2000: {"flapping warning resolved|2,000 prefixes"},
	} {
		w, a, b := twoTransits(t, config.Security{})
		for range 15 {
			a.set(0, prefixes, nil)
			b.set(0, prefixes, nil)
			w.wait(2 * time.Second)
			a.set(0, prefixes, a.via(7))
			b.set(0, prefixes, b.via(8, 7))
			w.wait(2 * time.Second)
		}
		w.wait(5 * time.Minute)
		list := slices.DeleteFunc(w.store.List(Query{}), func(i *Incident) bool { return i.Kind != event.KindFlapping && i.Severity == event.SeverityInfo })
		for id := range w.store.byID {
			if !slices.Contains(list, w.store.byID[id].Incident) { // What seemed at first to be a loss has been absorbed.
				delete(w.store.byID, id)
			}
		}
		w.expect(0, want...)
	}
}

func TestAHijackEndsWithItsLastRouteAndOutlivesARestart(t *testing.T) {
	w, a, b := twoTransits(t, watching(5))
	a.in(event.AdjInPre).set(5, 6, a.via(666))
	opened := w.expect(soon, "hijack warning open|10.0.5.0/24 was announced at 03:01:00 UTC by AS666")[0]
	b.set(5, 6, b.via(9, 666))
	a.set(5, 6, a.via(7))
	w.expect(time.Minute, "hijack critical open|1 more peer")

	w.restart()
	w.expect(time.Hour, "open")
	w.connect(1).peer(1, provider).dump(0, 4000, 7)
	b = w.connect(2).peer(2, provider).dump(5, 6, 666)
	w.expect(time.Minute, "open")
	b.set(5, 6, nil)
	if i := w.expect(time.Minute, "resolved|Over since 04:03:10")[0]; i.ID != opened.ID || i.Started != opened.Started || i.ASNs[0] != 666 {
		t.Errorf("%+v ended as %+v", opened, i)
	}
}

func TestWhatEndedWhileTheCollectorWasAwayIsResolved(t *testing.T) {
	w, a, _ := twoTransits(t, config.Security{Watch: slices.Concat(watching(5).Watch, watching(3999).Watch)})
	a.set(5, 6, a.via(666))
	w.wait(time.Second)
	a.set(1000, 2000, nil)
	w.wait(time.Minute)
	a.set(3999, 4000, nil)
	w.expect(soon, "hijack critical open", "route-loss warning open", "prefix-missing critical open")
	w.restart()
	w.expect(time.Minute, "open", "open", "open")
	dumpTransits(w)
	w.expect(time.Minute, "resolved", "resolved", "resolved")
}

func TestAWatchedPrefixIsMissedOnce(t *testing.T) {
	w, a, b := twoTransits(t, watching(3900))
	out := b.in(event.AdjOutPost).dump(3900, 3901, 7)
	w.wait(time.Minute)
	out.set(3900, 3901, nil)
	w.expect(soon, "prefix-missing warning open|10.15.60.0/24 stopped being sent to AS64502")
	out.set(3900, 3901, out.via(7))
	w.expect(10*time.Minute, "resolved|Back since 03:02:10")

	a.down(event.CauseBFDDown)
	out.set(3900, 3901, nil)
	w.expect(time.Minute, "", "peer-down critical open|among them the watched 10.15.60.0/24")
	a.up().dump(0, 3900, 7)
	w.expect(time.Minute, "", "peer-down critical resolved", "prefix-missing critical open|went from all monitored routers")
}

func TestNewROAsMakeARouteInvalidWithNoUpdate(t *testing.T) {
	s := watching(5)
	s.File = filepath.Join(t.TempDir(), "roas.json")
	w, _, _ := twoTransits(t, s)
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	sign := func(watched, other int) {
		before := w.options.Guard.ROAs()
		text := fmt.Appendf(nil, `{"roas":[{"prefix":"10.0.5.0/24","maxLength":24,"asn":%d},{"prefix":"10.0.9.0/24","maxLength":24,"asn":%d}]}`, watched, other)
		if err := os.WriteFile(s.File, text, 0o600); err != nil {
			t.Fatal(err)
		}
		if before == nil {
			running.Go(func() { w.options.Guard.Run(ctx, nil) })
		}
		testenv.Eventually(t, time.Minute, "the new ROAs", func() bool { return w.options.Guard.ROAs() != before })
	}
	sign(7, 7)
	w.expect(soon)
	sign(7, 80)
	w.expect(soon, "rpki-invalid info open|A change of the ROAs made 10.0.9.0/24 from AS7 invalid")
	sign(800, 7)
	w.expect(time.Minute, "resolved", "rpki-invalid warning open|10.0.5.0/24")
}

func TestKindsAndPeersCanBeMuted(t *testing.T) {
	w, a, b := twoTransits(t, watching(3900))
	settings := config.DefaultIncidents()
	muted, _ := selector.ParsePeer("198.51.100.1")
	settings.MutedKinds, settings.MutedPeers = []event.IncidentKind{event.KindRouteLoss}, []selector.Peer{muted}
	w.Reload(settings)
	w.wait(time.Second)
	a.down(event.CauseHoldTimer)
	b.set(0, 2000, nil)
	w.expect(time.Minute)
	b.down(event.CauseHoldTimer)
	w.expect(soon, "peer-down")
}

func TestIncidentsAreKeptAsLongAsAsked(t *testing.T) {
	w, a, _ := twoTransits(t, config.Security{})
	a.down(event.CauseHoldTimer)
	w.wait(soon)
	a.up().dump(0, 4000, 7)
	w.expect(6*24*time.Hour, "resolved")
	if w.expect(2 * 24 * time.Hour); len(w.affairs) != 0 {
		t.Errorf("%d affairs are left", len(w.affairs))
	}
}

func TestADamagedFileLosesOnlyItsDamagedLines(t *testing.T) {
	w, a, b := twoTransits(t, config.Security{})
	a.down(event.CauseHoldTimer)
	w.wait(time.Minute)
	b.down(event.CauseBFDDown)
	w.wait(soon)
	w.restart()
	text, _ := os.ReadFile(w.path)
	text[len(text)-20]++
	if err := os.WriteFile(w.path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	w.Detector = nil
	w.restart()
	w.expect(0, "hold timer")
	if _, err := os.Stat(w.path + ".damaged"); err != nil {
		t.Error(err)
	}
}

func TestRoutesThatCameAfterTheEndOfRIBCanBeLost(t *testing.T) {
	w := newWorld(t, config.Security{})
	p := w.connect(1).peer(1, provider).dump(0, 0)
	w.wait(time.Minute)
	p.set(0, 2000, p.via(7))
	w.expect(soon)
	p.set(0, 1000, nil)
	w.expect(soon, "route-loss|withdrew 1,000 routes")
}

func TestAMonitoredRouterInAnotherASOnlyEchoes(t *testing.T) {
	w, a, _ := twoTransits(t, config.Security{})
	far := w.connect(3)
	us := (&testPeer{far, event.Peer{PeerIP: a.id, PeerID: a.id, PeerASN: ownASN, PeerType: "global", PeerKey: "us"}, []event.RIB{event.AdjInPre}, ""})
	far.send(&us.Peer, &event.PeerUp{LocalASN: 65000, LocalID: far.id, LocalPort: 179})
	us.dump(0, 4000, 64501, 7)
	w.wait(time.Minute)
	a.down(event.CauseHoldTimer)
	us.set(0, 4000, nil)
	w.expect(time.Minute, "peer-down")
}

func TestAWatchedPrefixThatWentWhileTheCollectorWasAwayIsMissed(t *testing.T) {
	w, _, _ := twoTransits(t, config.Security{Watch: slices.Concat(watching(5).Watch, watching(3999).Watch)})
	w.restart()
	w.connect(2).peer(2, provider).dump(0, 3800, 8, 7)
	w.expect(10 * time.Minute) // The other router may still have it.
	w.restart()
	w.connect(2).peer(2, provider).dump(0, 3800, 8, 7)
	a := w.connect(1).peer(1, provider).dump(0, 3999, 7)
	w.expect(time.Minute, "prefix-missing critical open|The watched prefix 10.15.159.0/24 went")
	a.set(3999, 4000, a.via(7))
	w.expect(time.Minute, "resolved|Back since")
	a.down(event.CauseBFDDown)
	w.expect(time.Minute, "resolved|Back since", "peer-down critical open")

	w.restart()
	w.connect(2).peer(2, provider).dump(0, 3800, 8, 7)
	w.connect(1).peer(1, provider).dump(0, 3999, 7)
	w.expect(time.Minute, "prefix-missing critical open", "peer-down critical resolved")
}

func TestRoutesThatPolicyRejectsAreNoBackup(t *testing.T) {
	w := newWorld(t, config.Security{})
	r := w.connect(1)
	a := r.peer(1, provider).dump(0, 1000, 7)
	r.peer(2, provider, event.AdjInPre).dump(0, 1000, 8, 7)
	w.wait(time.Minute)
	a.down(event.CauseBFDDown)
	w.expect(soon, "peer-down critical open|1,000 prefixes")
}

func TestALossStaysOpenWhileALargePartIsAway(t *testing.T) {
	w := newWorld(t, config.Security{})
	a := w.connect(1).peer(1, provider).dump(0, 4000, 7)
	w.wait(time.Minute)
	a.set(0, 3000, nil)
	w.wait(soon)
	a.set(0, 2500, a.via(7))
	w.expect(time.Hour, "route-loss critical open")
	a.set(3400, 4000, nil)
	w.wait(soon)
	a.set(3400, 4000, a.via(7))
	w.expect(time.Minute, "open", "route-loss|resolved|withdrew 600")
	a.set(2500, 3000, a.via(7))
	w.expect(time.Minute, "route-loss critical resolved|Back as before", "resolved")
}

func TestALossSoonAfterADumpWithoutEndOfRIBIsNoFlood(t *testing.T) {
	w := newWorld(t, config.Security{})
	a := w.connect(1).peer(1, provider, event.AdjInPre)
	a.set(0, 1000, a.via(7))
	w.wait(28 * time.Second)
	a.set(600, 1000, nil)
	w.wait(15 * time.Second)
	a.set(600, 1000, a.via(7))
	w.expect(time.Minute, "route-loss critical resolved")
}

func TestTwoChangesOfOneRoutersPolicyAreTwoIncidents(t *testing.T) {
	w := newWorld(t, config.Security{})
	r := w.connect(1)
	a, b := r.peer(1, provider).dump(0, 1000, 7), r.peer(2, provider).dump(0, 1000, 8, 7)
	w.wait(time.Minute)
	a.in(event.AdjInPost).set(0, 400, nil)
	w.wait(2 * soon)
	preferred := b.via(8, 7)
	preferred.LocalPref = new(uint32(200))
	b.in(event.AdjInPost).set(0, 1000, preferred)
	w.expect(soon, "policy-change|rejects 400 routes from AS64501", "policy-change|changes 1,000 routes from AS64502")
}

func TestAPeerDownDoesNotBringBackALossInTheLocRIB(t *testing.T) {
	w := newWorld(t, config.Security{})
	r := w.connect(1)
	a := r.peer(1, provider, event.LocRIB)
	chosen := &testPeer{r, event.Peer{PeerID: r.id, PeerASN: ownASN, PeerType: "loc-rib", PeerKey: "self"}, a.views, ""}
	chosen.up().set(0, 1000, a.via(7))
	w.wait(time.Minute)
	chosen.set(0, 400, nil)
	w.wait(soon)
	chosen.set(0, 400, a.via(7))
	w.expect(2*soon, "route-loss|resolved")
	a.down(event.CauseBFDDown)
	chosen.set(0, 1000, nil)
	w.expect(time.Minute, "route-loss|resolved", "peer-down critical open")
}
