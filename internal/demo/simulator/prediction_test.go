package simulator

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"testing"
	"time"

	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/collector"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/internal/testkit/testenv"
)

// lab is the network without its story, and a collector that watches it.
type lab struct {
	*network
	t   *testing.T
	url string
}

func newLab(t *testing.T, seed uint64) *lab {
	c, err := collector.Open(settings(t, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--live-rib", "64MiB"), "test", slog.New(slog.DiscardHandler))
	check(t, err)
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- c.Run(ctx) }()
	t.Cleanup(func() {
		stop()
		check(t, <-stopped)
	})
	l := &lab{newNetwork(Options{Seed: seed}, time.Now()), t, c.PageURL()}
	l.queue = nil
	for _, r := range l.routers {
		r.reorders = false
		link := &connection{exporter: r.exporter, source: r.source, collector: netip.MustParseAddrPort(c.BMPAddr().String())}
		check(t, link.open(ctx))
		t.Cleanup(link.close)
	}
	l.settle()
	return l
}

func ask[T any](l *lab, path string) (answer T) {
	response, err := http.Get(l.url + "api/v1/" + path)
	check(l.t, err)
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil || response.StatusCode != http.StatusOK {
		l.t.Fatal(path, response.Status, err)
	}
	return answer
}

// settle lets the network converge. Each router then reports a marker and withdraws it,
// which shows that the collector has all that came before.
func (l *lab) settle() {
	const marker = "198.18.0.0/24"
	for _, value := range []*path{nil, {nextHop: l.reflector.id}, nil} {
		for _, r := range l.routers {
			r.reportRoute(nil, routeKey{view: locRIB, destination: unicast(netip.MustParsePrefix(marker))}, value, 0)
		}
		for len(l.queue) > 0 {
			l.step()
		}
		testenv.Eventually(l.t, time.Minute, "the markers", func() bool {
			routes := ask[struct{ Routes []json.RawMessage }](l, "routes?prefix="+marker).Routes
			return value == nil && len(routes) == 0 || value != nil && len(routes) == len(l.routers)
		})
	}
}

// exits follows each router's best path to the external peers by which traffic leaves.
func (l *lab) exits(without *router) map[netip.Prefix][]*peer {
	exits := map[netip.Prefix][]*peer{}
	for _, r := range l.routers {
		for d, best := range r.best {
			if r != without && best != nil && slices.Contains(internet, d.family) && best.from.far == nil {
				exits[d.prefix] = append(exits[d.prefix], best.from)
			}
		}
	}
	return exits
}

// predict asks, takes the peers down, compares, and brings them back.
func (l *lab) predict(question string, dead *router, peers ...*peer) (lost, moved int) {
	before, impact := l.exits(nil), ask[lookingglass.Impact](l, "impact?rd=0:0&"+question)
	for _, p := range peers {
		p.goDown(false, bgpwrite.Shutdown(""))
	}
	l.settle()
	after, gone, taken := l.exits(dead), map[netip.Prefix]netip.Prefix{}, map[netip.Addr]int{}
	for prefix, exits := range before {
		switch {
		case after[prefix] == nil:
			gone[prefix] = netip.Prefix{}
			for other := range after {
				if other.Bits() < prefix.Bits() && other.Contains(prefix.Addr()) && other.Bits() > gone[prefix].Bits() {
					gone[prefix] = other
				}
			}
		case slices.ContainsFunc(exits, func(p *peer) bool { return slices.Contains(peers, p) }):
			moved++
			taken[after[prefix][0].addr]++
		}
	}
	predictedGone, predictedTaken := map[netip.Prefix]netip.Prefix{}, map[netip.Addr]int{}
	for _, lost := range impact.LostPrefixes {
		predictedGone[lost.Prefix] = lost.CoveredBy
	}
	for _, exit := range impact.MovedTo {
		predictedTaken[exit.PeerIP] = exit.Prefixes
	}
	if impact.Lost != len(gone) || impact.Moved != moved || !maps.Equal(gone, predictedGone) || !maps.Equal(taken, predictedTaken) {
		l.t.Errorf("%s: predicted %d lost %v and %d moved %v, but %v were lost and %v moved", question, impact.Lost, predictedGone, impact.Moved, predictedTaken, gone, taken)
	}
	for _, p := range peers {
		p.up = true // Both ends of a session must be up before either sends.
	}
	for _, p := range peers {
		p.comeUp()
	}
	l.settle()
	return len(gone), moved
}

func TestWhyAndImpactAgreeWithTheNetwork(t *testing.T) {
	for _, seed := range seeds.List(t, 1) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			l := newLab(t, seed)
			// Only one provider has these, and the other has a cover for one of them.
			l.transitA.announce(*l.transitA.offer("10.180.1.0/24", 64700))
			l.transitA.announce(*l.transitA.offer("10.181.1.0/24", 64700))
			l.transitA.announce(*l.transitA.offer("10.181.0.0/16", 64700))
			l.transitB.announce(*l.transitB.offer("10.180.0.0/16", 64700))
			l.settle()
			var lost, moved, explained int
			count := func(l, m int) { lost, moved = lost+l, moved+m }
			for _, r := range l.routers {
				for _, c := range ask[lookingglass.Why](l, "why?family=ipv4-unicast&rd=0:0&router="+r.name).Routers {
					best := r.best[unicast(c.Prefix)]
					if explained++; (best == nil) != (c.Best == nil) || best != nil && (c.Best.PeerIP != best.from.addr || c.Step == "unexplained") {
						t.Errorf("%s, %s: %s", r.name, c.Prefix, c.Explanation)
					}
				}
				sessions := slices.Clone(r.peers)
				for _, p := range r.peers {
					if p.far != nil {
						sessions = append(sessions, p.far)
					} else if p.vrf == "" {
						count(l.predict("peer="+p.addr.String(), nil, p))
					}
				}
				if r == l.transitA.router || r == l.transitB.router {
					count(l.predict("router="+r.name, r, sessions...))
				}
			}
			if t.Logf("%d choices, %d lost, %d moved", explained, lost, moved); explained < 1000 || lost < 20 || moved < 100 {
				t.Error("too little was compared")
			}
		})
	}
}
