package clickhouse

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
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
	killed           time.Time // when its collector died, never to return
	heard, cutOff    time.Time // its last route, and when its socket will have run dry
	spoke            time.Time // its last message of any kind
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
	contests int // how often a line had several streams
	// away has the time until which a router does not connect.
	away map[int]time.Time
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
	m.clock = time.Date(2025, 11, 30, 23, 40, 0, 0, time.UTC) // The history spans two partitions, and lies in the past.
	return m
}

// modelRouters all have one sysName, except the last. The first two share a NAT,
// and the first also has a second address. The last gives no BGP identity.
var modelRouters = []struct {
	name, id  string
	addresses []string
}{
	{"a", "10.9.0.1", []string{"10.0.0.1", "10.0.0.2"}},
	{"a", "10.9.0.2", []string{"10.0.0.2"}},
	{"b", "0.0.0.0", []string{"10.0.0.2"}},
}

func (s *modelSession) peerUp() *event.PeerUp {
	return &event.PeerUp{LocalID: netip.MustParseAddr(modelRouters[s.router].id), LocalASN: 64500}
}

// begin connects a router to one of two collectors. Its earlier session there may
// still be open: it is half-open, its collector has crashed, or it lives on.
func (m *model) begin(open []*modelSession) {
	router := m.rand.IntN(len(modelRouters))
	for m.clock.Before(m.away[router]) {
		router = m.rand.IntN(len(modelRouters))
	}
	r := modelRouters[router]
	c := m.connectTo([]string{"c1", "c2"}[m.rand.IntN(2)], fmt.Sprintf("s%03d", len(m.sessions)), r.name, r.addresses[m.rand.IntN(len(r.addresses))])
	for _, s := range open {
		if s.router == router && s.Collector == c.Collector && s.cutOff.IsZero() && m.rand.IntN(3) > 0 {
			s.cutOff = m.clock.Add(5 * time.Second)
		}
	}
	s := &modelSession{connection: c, router: router, started: m.clock, heard: m.clock, numbered: m.rand.IntN(3) > 0}
	m.sessions = append(m.sessions, s)
	m.deliver(s, message{peer: m.peers[m.rand.IntN(len(m.peers))], bodies: []event.Body{s.peerUp()}})
}

// outage ends all sessions of a router, and keeps it away for two minutes.
func (m *model) outage(router int) {
	for _, s := range m.sessions {
		if s.router == router && s.ended.IsZero() && s.killed.IsZero() {
			s.say(nil, &event.RouterDown{Reason: "connection-lost"})
			s.ended = m.clock
		}
	}
	m.away = map[int]time.Time{router: m.clock.Add(2 * time.Minute)}
}

func (m *model) step() {
	open := slices.DeleteFunc(slices.Clone(m.sessions), func(s *modelSession) bool { return !s.ended.IsZero() || !s.killed.IsZero() })
	if len(open) < 5 || m.rand.IntN(250) == 0 {
		m.begin(open)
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
		s.say(nil, &event.RouterUp{SysName: s.Router})
		s.spoke = m.clock
	case n < 5:
		s.killed = m.clock
	case n < 20:
		m.send(s, peer, &event.PeerDown{})
	case n < 36:
		m.send(s, peer, s.peerUp())
	case n < 60:
		r := m.route(peer)
		m.send(s, peer, &event.EndOfRIB{RIB: r.RIB, Family: r.Family})
	case n < 110 && len(s.delayed) > 0 && s.hole == 0:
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
	r := announce(rib, []string{"10.0.0.0/8", "10.1.0.0/16"}[m.rand.IntN(2)], []uint32{m.serial, 1}[m.rand.IntN(2)])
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
	s.arrived, s.spoke = append(s.arrived, sent), m.clock
	if _, isRoute := sent.bodies[0].(*event.Route); isRoute {
		s.heard = m.clock
	}
	return envelope
}
