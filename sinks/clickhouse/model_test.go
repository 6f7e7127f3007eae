package clickhouse

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// message is what a router sent. order is when it did so, which for a late
// message is not when it arrived.
type message struct {
	order    int
	seq      *uint64
	peer     *event.Peer
	bodies   []event.Body
	received time.Time
	gapMsg   uint64
}

type modelSession struct {
	*connection
	router           int
	started, ended   time.Time
	heard, cutOff    time.Time // its last route, and when its socket will have run dry
	numbered         bool
	sent             int
	nextSeq, hole    uint64 // hole counts the missing numbers before nextSeq that no gap has reported
	delayed, arrived []message
}

// model makes a random history, and knows the routes in force at any moment by
// replaying what had arrived into a map.
type model struct {
	*story
	rand     *rand.Rand
	sessions []*modelSession
	peers    []*event.Peer
	serial   uint32
}

func newModel(seed uint64) *model {
	locRIB := func(rd, id string) *event.Peer {
		return &event.Peer{PeerType: "loc-rib", PeerIP: netip.IPv4Unspecified(), PeerRD: rd, PeerID: netip.MustParseAddr(id)}
	}
	inVRF := neighbour("192.0.2.1", 64601)
	inVRF.PeerType, inVRF.PeerRD = "rd", "64500:1"
	renumbered := neighbour("192.0.2.1", 64601) // The same peer, whatever its BGP ID.
	renumbered.PeerID = netip.IPv4Unspecified()
	m := &model{story: newStory(), rand: rand.New(rand.NewPCG(seed, 5)), peers: []*event.Peer{
		neighbour("192.0.2.1", 64601), renumbered, inVRF,
		locRIB("", "10.0.0.1"), locRIB("", "10.0.0.2"), locRIB("64500:1", "10.0.0.1"),
	}}
	m.clock = time.Date(2026, 11, 30, 23, 40, 0, 0, time.UTC) // The history spans two partitions.
	return m
}

func (m *model) step() {
	open := slices.DeleteFunc(slices.Clone(m.sessions), func(s *modelSession) bool { return !s.ended.IsZero() })
	if len(open) < 3 || m.rand.IntN(250) == 0 {
		// The router's earlier session may still be open: it is half-open, its collector
		// has crashed, or it lives on. Some routers share a name, and some an address.
		router := m.rand.IntN(3)
		c := m.connect(fmt.Sprintf("s%03d", len(m.sessions)), []string{"a", "a", "b"}[router], []string{"10.0.0.1", "10.0.0.2", "10.0.0.2"}[router])
		for _, s := range open {
			if s.router == router && s.cutOff.IsZero() && m.rand.IntN(3) > 0 {
				s.cutOff = m.clock.Add(5 * time.Second)
			}
		}
		m.sessions = append(m.sessions, &modelSession{connection: c, router: router, started: m.clock, heard: m.clock, numbered: m.rand.IntN(3) > 0})
		return
	}
	s, peer := open[m.rand.IntN(len(open))], m.peers[m.rand.IntN(len(m.peers))]
	dead := !s.cutOff.IsZero() && m.clock.After(s.cutOff)
	switch n := m.rand.IntN(400); {
	case n < 2, dead && n < 10:
		s.say(nil, &event.RouterDown{Reason: []string{"connection-lost", "collector-crashed"}[n%2]})
		s.ended = m.clock
	case dead:
	case n < 4:
		s.say(nil, &event.RouterUp{})
		s.heard = m.clock
	case n < 20:
		m.send(s, peer, &event.PeerDown{})
	case n < 36:
		m.send(s, peer, &event.PeerUp{})
	case n < 90 && len(s.delayed) > 0 && s.hole == 0:
		i := m.rand.IntN(len(s.delayed))
		late := m.deliver(s, s.delayed[i])
		late.Late, late.GapMsg = true, s.delayed[i].gapMsg
		s.delayed = slices.Delete(s.delayed, i, i+1)
	default:
		m.send(s, peer, m.route(peer), m.route(peer), m.route(peer))
	}
}

func (m *model) route(peer *event.Peer) *event.Route {
	rib := event.LocRIB
	if peer.PeerType != "loc-rib" {
		rib = []event.RIB{event.AdjInPre, event.AdjInPost, event.AdjOutPre, event.AdjOutPost}[m.rand.IntN(4)]
	}
	m.serial++
	r := announce(rib, "10.0.0.0/8", m.serial)
	if m.rand.IntN(2) == 0 {
		r.MED = new(m.serial % 2)
	}
	switch m.rand.IntN(9) {
	case 0:
		r.PathID = new(uint32(0))
	case 1:
		r.PathID = new(uint32(1))
	case 2:
		r.Family = bgpparse.IPv4Multicast
	case 3, 4:
		r.Family, r.RD = bgpparse.IPv4VPN, "1:"+strconv.Itoa(m.rand.IntN(2))
	case 5:
		r.Family, r.Prefix, r.NLRIKey = bgpparse.EVPN, netip.Prefix{}, "mac="+strconv.Itoa(m.rand.IntN(2))
	case 6:
		r.Family, r.Prefix = bgpparse.IPv6Unicast, netip.MustParsePrefix("2001:db8::/32")
	}
	if m.rand.IntN(3) == 0 {
		r.Action, r.Attributes = event.Withdraw, nil
	}
	return r
}

func (m *model) send(s *modelSession, peer *event.Peer, bodies ...event.Body) {
	s.sent++
	sent := message{order: s.sent, peer: peer, bodies: bodies}
	// Some messages have no number, but not beside a hole: which side of it they
	// are on could not be known.
	if s.numbered && (s.hole > 0 || m.rand.IntN(5) > 0) {
		sent.seq = new(s.nextSeq)
		s.nextSeq++
		if m.rand.IntN(6) == 0 {
			s.delayed = append(s.delayed, sent)
			s.hole++
			return
		}
		if s.hole > 0 {
			s.say(nil, &event.Sequence{Anomaly: "gap", First: *sent.seq - s.hole, Last: *sent.seq - 1})
			for ; s.hole > 0; s.hole-- {
				s.delayed[len(s.delayed)-int(s.hole)].gapMsg = s.Msg
			}
		}
	}
	m.deliver(s, sent)
}

func (m *model) deliver(s *modelSession, sent message) *event.Envelope {
	envelope := s.say(sent.peer, sent.bodies...)
	envelope.Seq, sent.received = sent.seq, m.clock
	s.arrived = append(s.arrived, sent)
	if _, isRoute := sent.bodies[0].(*event.Route); isRoute {
		s.heard = m.clock
	}
	return envelope
}

func orNull(n *uint32) string {
	if n == nil {
		return "NULL"
	}
	return fmt.Sprint(*n)
}

const (
	streamColumns = "concat(session, '|', peer_type, '|', peer_rd, '|', if(peer_type = 'loc-rib', peer_id, peer_ip), '|', rib, '|', family)"
	routeColumns  = streamColumns + ", concat(rd, '|', prefix, nlri_key), path_id, as_path, med"
)

// at returns the routes in force, and how many each stream has.
func (m *model) at(moment time.Time) (routes, counts []string) {
	type key struct{ stream, route string }
	count := map[string]int{}
	for i, s := range m.sessions {
		replaced := slices.ContainsFunc(m.sessions[i+1:], func(next *modelSession) bool {
			return next.router == s.router && !next.started.After(moment) && s.heard.Sub(next.started) <= 10*time.Second
		})
		if replaced || !s.ended.IsZero() && !s.ended.After(moment) {
			continue
		}
		tables := map[string]map[key]string{}
		for _, sent := range slices.SortedFunc(slices.Values(s.arrived), func(a, b message) int { return cmp.Compare(a.order, b.order) }) {
			if sent.received.After(moment) {
				continue
			}
			address := sent.peer.PeerIP
			if sent.peer.PeerType == "loc-rib" {
				address = sent.peer.PeerID
			}
			peer := fmt.Sprintf("%s|%s|%s|%s", s.Session, sent.peer.PeerType, sent.peer.PeerRD, address)
			if _, down := sent.bodies[0].(*event.PeerDown); down || tables[peer] == nil {
				tables[peer] = map[key]string{}
			}
			for _, body := range sent.bodies {
				r, ok := body.(*event.Route)
				if !ok {
					continue
				}
				name := r.NLRIKey
				if r.Prefix.IsValid() {
					name = r.Prefix.String()
				}
				k := key{fmt.Sprintf("%s|%s|%s", peer, r.RIB, r.Family), r.RD + "|" + name + " " + orNull(r.PathID)}
				if delete(tables[peer], k); r.Action == event.Announce {
					tables[peer][k] = fmt.Sprint(r.ASPath, " ", orNull(r.MED))
				}
			}
		}
		for _, table := range tables {
			for k, attributes := range table {
				routes = append(routes, k.stream+" "+k.route+" "+attributes)
				count[k.stream]++
			}
		}
	}
	for stream, n := range count {
		counts = append(counts, fmt.Sprint(stream, " ", n))
	}
	return routes, counts
}

// checkModel writes a history in instalments, with route counts checkpointed
// between them. Halfway, retention begins to follow close behind.
func checkModel(s *store, seed uint64, rounds int) {
	s.t.Helper()
	m := newModel(seed)
	horizon, compared := m.clock, 0
	for round := range rounds {
		for range 500 {
			m.step()
		}
		s.write(m.take())
		if round >= rounds/2 {
			horizon = m.clock.Add(-time.Duration(20+m.rand.IntN(200)) * time.Second)
			if err := s.prune(s.t.Context(), horizon); err != nil {
				s.t.Fatal(err)
			}
		}
		routes, counts := m.at(m.clock)
		s.expect("SELECT "+routeColumns+" FROM rib", routes...)
		s.expect("SELECT "+streamColumns+", routes FROM route_counts", counts...)
		for _, share := range []float64{0, m.rand.Float64(), m.rand.Float64(), m.rand.Float64()} {
			moment := horizon.Add(time.Duration(share * float64(m.clock.Sub(horizon)))).Truncate(time.Second)
			routes, _ := m.at(moment)
			s.expect("SELECT "+routeColumns+" FROM rib_at(at = "+stamp(moment)+")", routes...)
			compared += len(routes)
		}
	}
	if compared < 100 {
		s.t.Errorf("seed %d compared only %d routes", seed, compared)
	}
}

// BMPTEST_SEEDS sets the number of histories.
func TestViewsMatchAnInMemoryRIB(t *testing.T) {
	seeds, err := strconv.ParseUint(cmp.Or(os.Getenv("BMPTEST_SEEDS"), "2"), 10, 16)
	if err != nil {
		t.Fatal(err)
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { checkModel(newStore(t), seed, 4) })
	}
}
