// Package load generates BMP sessions that are shaped like a router's dump of
// an Internet table, for benchmarks and tests. Equal options give equal bytes.
package load

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/internal/bgpwrite"
)

// Table describes a session. Five routes in six are IPv4, the rest IPv6, and
// no peer announces a prefix twice.
type Table struct {
	// Name is the sysName; "load" by default.
	Name string
	// Peers is 1 by default. Each announces Routes routes, at most 8,000,000.
	Peers, Routes int
	// PerUpdate is the mean number of routes in an UPDATE; 4 by default.
	PerUpdate int
	// Updates, if set, are the BGP messages that each peer sends instead.
	Updates [][]byte
	// V4 makes it BMP version 4 in numbering d21, with a Sequence Number and a
	// Timestamp in every message, and one message in a hundred out of order.
	V4 bool
}

// Bytes returns the session: an Initiation and, for each peer, a Peer Up, the
// routes and two End-of-RIB markers.
func (t Table) Bytes() []byte {
	if t.Name == "" {
		t.Name = "load"
	}
	if t.PerUpdate == 0 {
		t.PerUpdate = 4
	}
	w := writer{v4: t.V4, now: time.Unix(1_790_000_000, 0), shuffle: rand.New(rand.NewPCG(1, 1))}
	w.tlvs.Scheme = bmptlv.D21
	w.out = bmp.AppendMessage(nil, w.version(), bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, t.Name), w.plainTLVs())
	for i := range max(t.Peers, 1) {
		t.writePeer(&w, i)
	}
	return w.out
}

func (t Table) writePeer(w *writer, index int) {
	w.peer = peerAt(index)
	asn, addr := w.peer.ASN, addressAt(index)
	local := netip.AddrFrom4([4]byte{192, 0, 2, 1})
	families := []bgpparse.Capability{bgpwrite.Multiprotocol(bgpparse.IPv4Unicast), bgpwrite.Multiprotocol(bgpparse.IPv6Unicast)}
	w.out = bmp.PeerUp{
		LocalAddr: local, LocalPort: 179, PeerPort: 40000, TLVs: w.plainTLVs(),
		SentOpen: bgpwrite.Open(64500, local, families...), ReceivedOpen: bgpwrite.Open(asn, addr, families...),
	}.Append(w.out, w.version(), w.peer.At(w.now))

	for _, update := range t.Updates {
		w.update(update)
	}
	if t.Updates == nil {
		rng := rand.New(rand.NewPCG(uint64(index), 0))
		hop6 := [16]byte{0x20, 0x01, 0x0D, 0xB8}
		copy(hop6[12:], addr.AsSlice())
		t.writeRoutes(w, rng, bgpparse.IPv4Unicast, addr, t.Routes-t.Routes/6)
		t.writeRoutes(w, rng, bgpparse.IPv6Unicast, netip.AddrFrom16(hop6), t.Routes/6)
	}
	w.update(bgpwrite.Withdraw(bgpparse.IPv4Unicast, nil))
	w.update(bgpwrite.Withdraw(bgpparse.IPv6Unicast, nil))
	w.release()
}

func (t Table) writeRoutes(w *writer, rng *rand.Rand, family bgpparse.Family, nextHop netip.Addr, routes int) {
	var nlri []byte
	for done := 0; done < routes; {
		count := 1
		if t.PerUpdate > 1 {
			count = min(400, routes-done, 1+int(rng.ExpFloat64()*(float64(t.PerUpdate)-0.5)))
		}
		for nlri = nlri[:0]; count > 0; count, done = count-1, done+1 {
			if n := scatter(uint32(done)); family == bgpparse.IPv4Unicast {
				nlri = append(nlri, 24, byte(n>>16)+1, byte(n>>8), byte(n))
			} else {
				nlri = append(nlri, 48, 0x2A, byte(rng.IntN(16)), byte(rng.IntN(256)), byte(n>>16), byte(n>>8), byte(n))
			}
		}
		w.update(bgpwrite.Announce(family, nextHop, nlri, attributes(rng, w.peer.ASN)))
	}
}

// scatter permutes the numbers below 1<<23, so that prefixes come in no order.
func scatter(n uint32) uint32 {
	const mask = 1<<23 - 1
	n = n * 0x2545F5 & mask
	n ^= n >> 11
	return n * 0x5BD1E9 & mask
}

func attributes(rng *rand.Rand, peer uint32) []byte {
	path := []uint32{peer}
	for range 1 + rng.IntN(4) {
		path = append(path, 13*(1+rng.Uint32N(399)))
	}
	origin := 5 * (1 + rng.Uint32N(79_999))
	attrs := bgpwrite.Path(append(path, origin)...)
	if rng.IntN(100) < 40 {
		attrs = append(attrs, bgpwrite.MED(rng.Uint32N(1000))...)
	}
	if communities := make([]uint32, [...]int{0, 2, 4, 5, 6, 8, 12}[rng.IntN(7)]); len(communities) > 0 {
		for i := range communities {
			communities[i] = path[rng.IntN(2)]<<16 | rng.Uint32N(3000)
		}
		attrs = append(attrs, bgpwrite.Communities(communities...)...)
	}
	if rng.IntN(100) < 15 {
		attrs = append(attrs, bgpwrite.LargeCommunities(origin, 1, rng.Uint32N(99), peer, 2, rng.Uint32N(99))...)
	}
	return attrs
}

// writer wraps UPDATEs in Route Monitoring messages.
type writer struct {
	out  []byte
	peer bmp.PeerHeader
	now  time.Time

	v4      bool
	tlvs    bmptlv.Builder
	seq     uint64
	shuffle *rand.Rand
	delayed []byte // A message that lets the next few pass.
	passing int
}

func (w *writer) version() uint8 {
	if w.v4 {
		return 4
	}
	return 3
}

// numbered finishes the TLVs of a message. d21 has codes for all of them.
func (w *writer) numbered() []byte {
	tlvs, _ := w.tlvs.Sequence(w.seq).Timestamp(0, bmptlv.Export, w.now).Bytes()
	w.seq++
	return tlvs
}

func (w *writer) plainTLVs() []byte {
	if !w.v4 {
		return nil
	}
	w.tlvs.Plain = true
	return w.numbered()
}

func (w *writer) update(message []byte) {
	w.now = w.now.Add(28 * time.Microsecond)
	if w.v4 {
		w.tlvs.Plain = false
		w.tlvs.Update(message)
		message = w.numbered()
	}
	if w.v4 && w.passing == 0 && w.shuffle.IntN(100) == 0 {
		w.delayed = bmp.AppendPeerMessage(w.delayed, 4, bmp.TypeRouteMonitoring, w.peer.At(w.now), message)
		w.passing = 1 + w.shuffle.IntN(8)
		return
	}
	w.out = bmp.AppendPeerMessage(w.out, w.version(), bmp.TypeRouteMonitoring, w.peer.At(w.now), message)
	if w.passing == 1 {
		w.release()
	}
	w.passing = max(0, w.passing-1)
}

func (w *writer) release() {
	w.out, w.delayed, w.passing = append(w.out, w.delayed...), w.delayed[:0], 0
}
