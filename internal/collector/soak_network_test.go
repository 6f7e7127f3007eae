package collector

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/internal/bgpwrite"
)

// network is the soak test's model: routers that keep their own tables, and report each change.
type network struct {
	rng     *rand.Rand
	dial    func(from netip.Addr) net.Conn
	routers []*router
	// communities is how many of them a new route has.
	communities int
	// serial makes each visitor, and each set of attributes, one that was never seen before.
	serial uint32
}

type router struct {
	*network
	address netip.Addr
	// version 4 numbers its messages.
	version uint8
	peers   []*neighbour
	conn    net.Conn
	seq     uint64
	// held keeps messages back while it is not nil.
	held [][]byte
}

type neighbour struct {
	address netip.Addr
	port    uint16
	// routes has the MED of each.
	routes map[netip.Prefix]uint32
}

const (
	soakPeers    = 3
	soakPrefixes = 80
	peerAS       = 64600
)

func (n *network) next() uint32 {
	n.serial++
	return n.serial
}

func (n *network) newAddress() netip.Addr {
	i := n.next()
	return netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
}

func (n *network) newNeighbour(routes int) *neighbour {
	p := &neighbour{address: n.newAddress(), port: 1024, routes: map[netip.Prefix]uint32{}}
	for i := range routes {
		p.routes[soakPrefix(i)] = n.next()
	}
	return p
}

func (n *network) newRouter(version uint8, routes int) *router {
	r := &router{network: n, address: n.newAddress(), version: version}
	for range soakPeers {
		r.peers = append(r.peers, n.newNeighbour(routes))
	}
	r.connect()
	return r
}

func soakPrefix(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{100, byte(i >> 8), byte(i), 0}), 24)
}

func routeLine(router string, peer netip.Addr, prefix netip.Prefix, med uint32) string {
	return fmt.Sprint(router, " ", peer, " ", prefix, " ", med)
}

// table returns a line for each route, in order.
func (n *network) table() (lines []string) {
	for _, r := range n.routers {
		for _, p := range r.peers {
			for prefix, med := range p.routes {
				lines = append(lines, routeLine(r.name(), p.address, prefix, med))
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func (r *router) name() string { return "r-" + r.address.String() }

func (r *router) write(message []byte) {
	if r.held != nil {
		r.held = append(r.held, message)
	} else if r.conn != nil {
		_, _ = r.conn.Write(message) // A failure shows in the table.
	}
}

// tlvs returns what follows the body of a message, or what carries an UPDATE.
func (r *router) tlvs(update []byte) []byte {
	if r.version == 3 {
		return update
	}
	b := bmptlv.Builder{Plain: update == nil}
	if b.Scheme = bmptlv.D21; update != nil {
		b.Update(update)
	}
	tlvs, _ := b.Sequence(r.seq).Bytes() // This scheme has codes for both.
	r.seq++
	return tlvs
}

func (p *neighbour) header() bmp.PeerHeader {
	return bmp.NewPeer(p.address, peerAS, p.address).At(time.Now())
}

func (r *router) update(p *neighbour, update []byte) {
	r.write(bmp.AppendPeerMessage(nil, r.version, bmp.TypeRouteMonitoring, p.header(), r.tlvs(update)))
}

func (r *router) announce(p *neighbour, prefix netip.Prefix) {
	med := p.routes[prefix]
	r.update(p, bgpwrite.Announce(bgpparse.IPv4Unicast, p.address, bgpwrite.Prefixes(prefix),
		bgpwrite.Path(peerAS, 65000+uint32(prefix.Addr().As4()[2])), bgpwrite.MED(med), bgpwrite.Communities(slices.Repeat([]uint32{med}, r.communities)...)))
}

func (r *router) peerUp(p *neighbour) {
	r.write(bmp.PeerUp{
		LocalAddr: r.address, LocalPort: 179, PeerPort: p.port, TLVs: r.tlvs(nil),
		SentOpen: bgpwrite.Open(64500, r.address), ReceivedOpen: bgpwrite.Open(peerAS, p.address),
	}.Append(nil, r.version, p.header()))
	for _, prefix := range slices.SortedFunc(maps.Keys(p.routes), netip.Prefix.Compare) {
		r.announce(p, prefix)
	}
	r.update(p, bgpwrite.Withdraw(bgpparse.IPv4Unicast, nil))
}

func (r *router) peerDown(p *neighbour) {
	const remoteClosed = 4
	r.write(bmp.AppendPeerMessage(nil, r.version, bmp.TypePeerDown, p.header(), []byte{remoteClosed}, r.tlvs(nil)))
	p.port++
}

func (r *router) connect() {
	r.conn, r.seq = r.dial(r.address), 0
	r.write(bmp.AppendMessage(nil, r.version, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, r.name()), r.tlvs(nil)))
	for _, p := range r.peers {
		r.peerUp(p)
	}
}

func (r *router) disconnect() {
	_ = r.conn.Close() // A pipe's Close cannot fail.
	r.conn = nil
}

// churn changes some of the routes to the first few prefixes.
func (r *router) churn(changes, among int) {
	for range changes {
		p, prefix := r.peers[r.rng.IntN(soakPeers)], soakPrefix(r.rng.IntN(among))
		if r.rng.IntN(5) == 0 {
			delete(p.routes, prefix)
			r.update(p, bgpwrite.Withdraw(bgpparse.IPv4Unicast, bgpwrite.Prefixes(prefix)))
		} else {
			p.routes[prefix] = r.next()
			r.announce(p, prefix)
		}
	}
}

func (r *router) flap() {
	p := r.peers[r.rng.IntN(soakPeers)]
	r.peerDown(p)
	time.Sleep(2 * time.Second)
	r.peerUp(p)
}

// reconnect changes routes while nobody is told.
func (r *router) reconnect() {
	r.disconnect()
	r.churn(20, soakPrefixes)
	time.Sleep(3 * time.Second)
	r.connect()
}

// reconnectUnnoticed leaves the old connection open for a while, as a lost link does.
func (r *router) reconnectUnnoticed() {
	old := r.conn
	r.connect()
	time.Sleep(15 * time.Second)
	_ = old.Close() // A pipe's Close cannot fail.
}

// hostNeighbours has dynamic neighbours come and go, never to return.
func (r *router) hostNeighbours() {
	for range 10 {
		p := r.newNeighbour(3)
		r.peerUp(p)
		r.peerDown(p)
	}
}

// hostRouter has another router come and go, never to return.
func (r *router) hostRouter() {
	visitor := r.newRouter(r.version, 10)
	time.Sleep(time.Second)
	visitor.disconnect()
}

// leaveGaps skips one number for good, and sends a message after its hold time, when
// others to the same routes have overtaken it.
func (r *router) leaveGaps() {
	r.seq++
	r.churn(5, soakPrefixes)
	if r.version == 3 {
		return
	}
	r.held = [][]byte{}
	r.churn(1, 1)
	late := r.held[0]
	r.held = nil
	r.churn(6, 1)
	time.Sleep(2 * time.Second)
	r.write(late)
}

// storm has a router reconnect a hundred times. That fills the list of the latest sessions,
// which would otherwise grow toward its limit for weeks.
func (n *network) storm() {
	r := &router{network: n, address: n.newAddress(), version: 3}
	for range 8 {
		r.peers = append(r.peers, n.newNeighbour(0))
	}
	for range 100 {
		r.connect()
		r.disconnect()
		time.Sleep(10 * time.Millisecond)
	}
}
