package simulator

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/event"
)

// Trial is a random network with random faults, by which the finding of incidents is measured.
type Trial struct {
	Seed uint64
	// Routes is the size of the Internet. In each of the Rounds, each kind of fault comes once.
	Routes, Rounds int
}

// Staged is what a trial has recorded.
type Staged struct {
	Faults []*Fault
	Watch  []event.WatchRule
	// ROAs is the JSON of rpki-client.
	ROAs []byte
}

// trial is a network that is made from a seed. Each edge router has a transit provider and a customer.
type trial struct {
	*recording
	Trial
	Staged
	transits, customers []*peer
	// busy has the routers that a fault is using.
	busy map[*router]bool
}

// Write writes the trial as a pcap file that begins at start.
func (o Trial) Write(w io.Writer, start time.Time) (Staged, error) {
	n := emptyNetwork(Options{Seed: o.Seed}, start)
	t := &trial{recording: &recording{network: n}, Trial: o, busy: map[*router]bool{}}
	t.buildAtRandom()
	n.bringUp()
	n.converge(func() {
		n.every(time.Second, 300*ms, t.churnQuietly)
		n.every(4*time.Minute, 9*time.Minute, t.distract)
		n.after(time.Minute, func() { t.stage(nil, o.Rounds) })
	})
	t.recording = n.record(w)
	err := t.play()
	return t.Staged, err
}

func pick[T any](t *trial, list ...T) T { return list[t.random.IntN(len(list))] }

func (t *trial) buildAtRandom() {
	all, inbound := []view{adjInPre, adjInPost, locRIB, adjOutPost}, []view{adjInPre, adjInPost, locRIB}
	add := func(number int, name string, views []view) *router {
		hold := time.Duration(10+t.random.IntN(300)) * ms
		return t.add(byte(number), router{name: fmt.Sprint(name, number), software: "TrialOS (simulated)", views: views, hold: hold, families: internet})
	}
	someViews := func() []view {
		return pick(t, inbound, []view{adjInPre, locRIB}, []view{adjInPre}, []view{adjInPost}, []view{locRIB})
	}
	reflectors := []*router{add(1, "rr", someViews())}
	if t.random.IntN(3) > 0 {
		reflectors = append(reflectors, add(2, "rr", someViews()))
		join(reflectors[0], reflectors[1], 4*ms)
	}
	for i := range 1 + t.random.IntN(2) {
		join(pick(t, reflectors...), add(21+i, "pe", someViews()), 9*ms)
	}
	for i := range 2 + t.random.IntN(2) {
		views := all // One router shows what it sends, or that fault could never be staged.
		if i > 0 {
			views = someViews()
		}
		edge := add(11+i, "edge", views)
		join(pick(t, reflectors...), edge, ms)
		t.transits = append(t.transits, edge.neighbour(transit, 64496+uint32(i), fmt.Sprintf("172.16.%d.1", i), fmt.Sprintf("172.16.%d.0", i)))
		t.customers = append(t.customers, edge.neighbour(customer, 64506+uint32(i), fmt.Sprintf("172.17.%d.1", i), fmt.Sprintf("172.17.%d.0", i)))
	}
	t.offerAtRandom()
}

// slash24 numbers the /24s from first.0.0.0 on.
func slash24(first byte, i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{first + byte(i>>16), byte(i >> 8), byte(i), 0}), 24)
}

// Each transit provider reaches the Internet through two of these carriers.
const firstCarrier = 65536

func (t *trial) wayFrom(p *peer, origin uint32) []uint32 {
	way := []uint32{p.asn, firstCarrier + (p.asn+t.random.Uint32N(2))%4}
	for range t.random.IntN(3) {
		way = append(way, 65560+uint32(len(way))*20+t.random.Uint32N(20))
	}
	return append(way, origin)
}

func (t *trial) offerAtRandom() {
	var signed export
	for i := range t.Routes {
		origin, only := 4200000000+t.random.Uint32N(uint32(t.Routes/5)), t.random.IntN(30)
		for at, p := range t.transits {
			if only >= len(t.transits) || only == at { // Some prefixes are behind one provider alone.
				o := p.offer(slash24(10, i).String())
				o.path.asPath, o.path.med, o.path.communities = t.wayFrom(p, origin), 10, []uint32{p.asn<<16 | t.random.Uint32N(4)}
			}
		}
		if i%2 == 0 {
			signed.ROAs = append(signed.ROAs, roa{slash24(10, i), 24, origin})
		}
	}
	for at, p := range t.customers {
		space := netip.PrefixFrom(slash24(100, at<<8).Addr(), 16)
		p.offer(space.String())
		for i := range t.Routes / 30 {
			p.offer(slash24(101, at<<12+i).String())
		}
		t.Watch = append(t.Watch, event.WatchRule{Prefix: space, Origins: []uint32{p.asn}, MaxLength: 20})
		signed.ROAs = append(signed.ROAs, roa{space, 16, p.asn})
	}
	t.ROAs = signed.text()
}

// churnQuietly is what any feed from the Internet does all day.
func (t *trial) churnQuietly() {
	p := pick(t, t.transits...)
	if t.busy[p.router] {
		return
	}
	o := &p.offers[t.random.IntN(len(p.offers))]
	if o.path.asPath = t.wayFrom(p, o.path.asPath[len(o.path.asPath)-1]); t.random.IntN(5) > 0 {
		p.announce(*o)
		return
	}
	p.withdraw(*o)
	t.after(t.around(5*time.Second, 90), func() { p.announce(*o) })
}

// distract does something large that is no incident: a refresh, or a new BMP connection.
func (t *trial) distract() {
	p := pick(t, t.transits...)
	switch r := p.router; {
	case t.busy[r]:
	case t.random.IntN(2) == 0:
		p.announceAll(p.offers)
	default:
		t.busy[r] = true
		t.hangUp[r]()
		t.after(2*time.Second, func() {
			t.connect(r)
			t.busy[r] = false
		})
	}
}

func (p *peer) announceAll(list []offer) {
	for _, o := range list {
		p.announce(o)
	}
}

func (p *peer) withdrawAll(list []offer) {
	for _, o := range list {
		p.withdraw(o)
	}
}

// stage schedules the next fault of a round. The one before it may still be going on, on another router.
func (t *trial) stage(kinds []event.IncidentKind, rounds int) {
	const pause = 7 * time.Minute // So that a fault does not pass for a repeat of one in the last round.
	if len(kinds) == 0 && rounds == 0 {
		t.end = t.now + pause
		return
	}
	if len(kinds) == 0 {
		kinds, rounds = event.IncidentKinds(), rounds-1
		t.random.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
	}
	wait := t.around(100*time.Second, 70)
	if f := (&Fault{Kind: kinds[0], At: t.wallTime(t.now), lasts: t.around(time.Minute, 60)}); !t.cause(f) {
		wait = 10 * time.Second
	} else if t.Faults, kinds = append(t.Faults, f), kinds[1:]; len(kinds) == 0 && rounds > 0 {
		wait = pause
	}
	t.after(wait, func() { t.stage(kinds, rounds) })
}

// exits returns, for each destination that any router has, the external peers by which routers leave.
func (t *trial) exits() map[destination][]*peer {
	exits := map[destination][]*peer{}
	for _, r := range t.routers {
		for d, best := range r.best {
			if best != nil && best.from.far == nil && !slices.Contains(exits[d], best.from) {
				exits[d] = append(exits[d], best.from)
			}
		}
	}
	return exits
}
