package load

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/demo/bgpbuild"
)

// Churn returns messages that can follow those of a version 3 table: this many
// changes to each peer's IPv4 routes. One in five is a withdrawal, and half of
// them strike the same hundredth of the prefixes.
func (t Table) Churn(changes int, seed uint64) []byte {
	w, rng := writer{now: time.Unix(1_790_000_100, 0)}, rand.New(rand.NewPCG(seed, 7))
	prefixes := uint32(t.Routes - t.Routes/6)
	var nlri []byte
	for done := 0; done < changes; done += 4 {
		for index := range max(t.Peers, 1) {
			w.peer = peerAt(index)
			among := [...]uint32{prefixes, max(1, prefixes/100)}[rng.IntN(2)]
			nlri = nlri[:0]
			for range min(4, changes-done) {
				n := scatter(rng.Uint32N(among))
				nlri = append(nlri, 24, byte(n>>16)+1, byte(n>>8), byte(n))
			}
			if rng.IntN(5) == 0 {
				w.update(bgpbuild.Withdraw(bgpparse.IPv4Unicast, nlri))
			} else {
				w.update(bgpbuild.Announce(bgpparse.IPv4Unicast, addressAt(index), nlri, attributes(rng, w.peer.ASN)))
			}
		}
	}
	return w.out
}

// Accepted returns more messages of that kind: the first peer's table after a
// policy that changes nothing.
func (t Table) Accepted() []byte {
	w := writer{now: time.Unix(1_790_000_100, 0), peer: peerAt(0)}
	w.peer.Flags |= bmp.FlagPostPolicy
	t.PerUpdate = 4
	rng := rand.New(rand.NewPCG(0, 0))
	hop6 := [16]byte{0x20, 0x01, 0x0D, 0xB8}
	copy(hop6[12:], addressAt(0).AsSlice())
	t.writeRoutes(&w, rng, bgpparse.IPv4Unicast, addressAt(0), t.Routes-t.Routes/6)
	t.writeRoutes(&w, rng, bgpparse.IPv6Unicast, netip.AddrFrom16(hop6), t.Routes/6)
	return w.out
}

func addressAt(index int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 18, byte(index / 250), byte(index%250 + 1)})
}

func peerAt(index int) bmp.PeerHeader {
	return bmp.NewPeer(addressAt(index), uint32(64600+index), addressAt(index))
}
