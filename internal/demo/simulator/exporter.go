package simulator

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/internal/bgpwrite"
)

// view is one of a router's five tables.
type view uint8

const (
	adjInPre view = iota
	adjInPost
	locRIB
	adjOutPre
	adjOutPost
)

var viewFlags = [...]bmp.Flags{adjInPost: bmp.FlagPostPolicy, adjOutPre: bmp.FlagAdjRIBOut, adjOutPost: bmp.FlagAdjRIBOut | bmp.FlagPostPolicy}

type routeKey struct {
	view view
	destination
	id uint32
}

type route struct {
	path    *path
	status  bmptlv.PathStatus
	changed time.Time
}

// monitored is what has been reported of a peer that is up.
type monitored struct {
	since    time.Time
	routes   map[routeKey]route
	rejected uint32
}

// exporter writes a router's BMP messages. It remembers what it has reported,
// so that it can tell a new connection all of it again.
type exporter struct {
	router *router
	// peers has the Loc-RIB under nil.
	peers map[*peer]*monitored

	write    func(message []byte) // nil until the first connection
	sequence uint64
	overdue  []byte // A message that lets the next one pass.
	stalled  [][]byte
}

func newExporter(r *router) *exporter {
	e := &exporter{router: r, peers: map[*peer]*monitored{}}
	e.peerUp(nil, r.clock())
	return e
}

// eachPeer goes in a fixed order, from the Loc-RIB on.
func (e *exporter) eachPeer(visit func(*peer, *monitored)) {
	for _, p := range append([]*peer{nil}, e.router.peers...) {
		if m := e.peers[p]; m != nil {
			visit(p, m)
		}
	}
}

// start begins a BMP session with a dump of the tables.
func (e *exporter) start(write func([]byte)) {
	r := e.router
	e.write, e.sequence, e.overdue, e.stalled = write, 0, nil, nil
	e.send(bmp.AppendMessage(nil, e.version(), bmp.TypeInitiation,
		bmp.Text(bmp.TLVSysDescr, r.software), bmp.Text(bmp.TLVSysName, r.name), e.plainTLVs()))
	e.eachPeer(func(p *peer, m *monitored) { e.sendPeerUp(p, m.since) })
	e.eachPeer(func(p *peer, m *monitored) {
		for _, key := range slices.SortedFunc(maps.Keys(m.routes), func(a, b routeKey) int {
			return cmp.Or(cmp.Compare(a.view, b.view), a.compare(b.destination), cmp.Compare(a.id, b.id))
		}) {
			e.sendRoute(p, key, m.routes[key])
		}
		e.endOfRIB(p)
	})
}

func (e *exporter) terminate() {
	e.release()
	const closedByAdministrator = "\x00\x00"
	e.write(bmp.AppendMessage(nil, e.version(), bmp.TypeTermination,
		bmp.Text(bmp.TLVString, "the simulation has ended"), bmp.Text(bmp.TLVTerminationReason, closedByAdministrator), e.plainTLVs()))
}

func (e *exporter) version() uint8 {
	if e.router.scheme == bmptlv.Auto {
		return 3
	}
	return 4
}

func (e *exporter) send(message []byte) {
	switch {
	case e.write == nil:
	case e.router.reorders && e.sequence%50 == 0:
		e.overdue = message
		e.router.timeline.after(time.Millisecond, e.release)
	default:
		e.write(message)
		e.release()
	}
}

func (e *exporter) release() {
	if e.overdue != nil {
		e.write(e.overdue)
		e.overdue = nil
	}
}

// stall holds three statistics reports back for longer than a collector waits for their numbers.
func (e *exporter) stall() {
	write := e.write
	if write == nil {
		return
	}
	e.write = func(message []byte) {
		if len(e.stalled) < 3 {
			e.stalled = append(e.stalled, message)
		} else {
			write(message)
		}
	}
	e.sendStats()
	e.write = write
	e.router.timeline.after(1500*time.Millisecond, func() {
		for _, message := range e.stalled {
			e.send(message)
		}
		e.stalled = nil
	})
}

// tlvs starts a message's TLVs, with the next number if the scheme has them.
func (e *exporter) tlvs(plain bool) *bmptlv.Builder {
	b := &bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: e.router.scheme}, Plain: plain}
	if b.Scheme == bmptlv.D21 {
		b.Sequence(e.sequence)
		e.sequence++
	}
	return b
}

func (e *exporter) plainTLVs() []byte { return built(e.tlvs(true)) }

// built ignores the builder's one error, a TLV that the scheme lacks: each is
// added only under a scheme that has it.
func built(b *bmptlv.Builder) []byte {
	tlvs, _ := b.Bytes()
	return tlvs
}

func (e *exporter) header(p *peer, at time.Time) bmp.PeerHeader {
	if p == nil {
		h := bmp.NewPeer(netip.IPv4Unspecified(), ownASN, e.router.id)
		h.Type = bmp.PeerLocRIB
		return h.At(at)
	}
	h := bmp.NewPeer(p.addr, p.asn, p.id)
	if p.vrf != "" {
		h.Type, h.Distinguisher = bmp.PeerRD, ownASN<<32|uint64(p.rd)
	}
	return h.At(at)
}

func (e *exporter) families(p *peer) []bgpparse.Family {
	if p == nil {
		return e.router.families
	}
	return p.families
}

func (e *exporter) peerUp(p *peer, at time.Time) {
	e.peers[p] = &monitored{since: at, routes: map[routeKey]route{}}
	e.sendPeerUp(p, at)
}

func (e *exporter) sendPeerUp(p *peer, at time.Time) {
	var sent []bgpparse.Capability
	for _, f := range e.families(p) {
		sent = append(sent, bgpwrite.Multiprotocol(f))
	}
	var up bmp.PeerUp
	if p == nil {
		open := bgpwrite.Open(ownASN, e.router.id, sent...)
		up = bmp.PeerUp{SentOpen: open, ReceivedOpen: open, TLVs: bmp.Text(bmp.TLVTableName, "global")}
	} else {
		received := slices.Clone(sent)
		sent = append(sent, p.role()...)
		if p.addPath {
			for _, f := range p.families {
				sent, received = append(sent, bgpwrite.AddPath(f, bgpwrite.Receive)), append(received, bgpwrite.AddPath(f, bgpwrite.Send))
			}
		}
		up = bmp.PeerUp{LocalAddr: p.localAddr, LocalPort: 179, PeerPort: 49152 + uint16(p.id.As4()[3]),
			SentOpen: bgpwrite.Open(ownASN, e.router.id, sent...), ReceivedOpen: bgpwrite.Open(p.asn, p.id, received...)}
		if p.vrf != "" {
			up.TLVs = bmp.Text(bmp.TLVTableName, p.vrf)
		}
	}
	up.TLVs = append(up.TLVs, e.plainTLVs()...)
	e.send(up.Append(nil, e.version(), e.header(p, at)))
}

func (e *exporter) peerDown(p *peer, sentByNeighbour bool, notification []byte, at time.Time) {
	delete(e.peers, p)
	down := bmp.PeerDown{Reason: bmp.DownLocalNotification, Notification: notification, TLVs: e.plainTLVs()}
	if sentByNeighbour {
		down.Reason = bmp.DownRemoteNotification
	}
	e.send(down.Append(nil, e.version(), e.header(p, at)))
}

func (e *exporter) route(p *peer, key routeKey, r route) {
	m := e.peers[p]
	if _, held := m.routes[key]; r.path == nil && !held {
		return
	}
	if m.routes[key] = r; r.path == nil {
		delete(m.routes, key)
	}
	if r.status == bmptlv.StatusFilteredInbound {
		m.rejected++
	}
	e.sendRoute(p, key, r)
}

func (e *exporter) sendRoute(p *peer, key routeKey, r route) {
	nlri := []byte(key.nlri)
	if key.view < locRIB && p.addPath {
		nlri = bgpwrite.WithPathID(key.id, nlri)
	}
	var update []byte
	switch {
	case r.path == nil:
		update = bgpwrite.Withdraw(key.family, nlri)
	case e.router.stock && key.family == bgpparse.IPv4VPN:
		update = bgpwrite.Update(nil, append(bgpwrite.Reach(key.family, r.path.nextHop.AsSlice(), nlri), r.path.attributes()...), nil)
	default:
		update = bgpwrite.Announce(key.family, r.path.nextHopIn(key.family), nlri, r.path.attributes())
	}
	e.sendUpdate(p, key.view, update, r)
}

func (e *exporter) endOfRIB(p *peer) {
	for _, v := range e.router.views {
		if (v == locRIB) != (p == nil) {
			continue
		}
		for _, f := range e.families(p) {
			e.sendUpdate(p, v, bgpwrite.Withdraw(f, nil), route{changed: e.router.clock()})
		}
	}
}

func (e *exporter) sendUpdate(p *peer, v view, update []byte, r route) {
	h := e.header(p, r.changed)
	h.Flags |= viewFlags[v]
	switch e.router.scheme {
	case bmptlv.D19:
		b := e.tlvs(false).Update(update)
		if r.path != nil && r.status != 0 {
			b.Marking(0, r.status, 0)
		}
		update = built(b)
	case bmptlv.D21:
		b := e.tlvs(false).Update(update).Timestamp(0, bmptlv.Export, e.router.clock())
		for kind, at := range r.times(v) {
			if !at.IsZero() {
				b.Timestamp(0, bmptlv.AdjRIBIn+bmptlv.TimeKind(kind), at)
			}
		}
		update = built(b)
	}
	e.send(bmp.AppendPeerMessage(nil, e.version(), bmp.TypeRouteMonitoring, h, update))
}

// times returns when the route reached Adj-RIB-In, Loc-RIB and Adj-RIB-Out, as
// far as it has come in this view.
func (r route) times(v view) (times [3]time.Time) {
	stage := [...]int{locRIB: 1, adjOutPre: 2, adjOutPost: 2}[v]
	if r.path != nil {
		copy(times[:stage], []time.Time{r.path.received, r.path.installed})
	}
	times[stage] = r.changed
	return times
}
