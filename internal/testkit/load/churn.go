package load

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
)

// Churn returns messages that can follow those of a version 3 table: this many
// changes to each peer's IPv4 routes. One in five is a withdrawal, and half of
// them strike the same hundredth of the prefixes.
func (t Table) Churn(changes int) []byte {
	w, rng := writer{now: time.Unix(1_790_000_100, 0)}, rand.New(rand.NewPCG(0, 7))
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
				w.update(bgpwrite.Withdraw(bgpparse.IPv4Unicast, nlri))
			} else {
				w.update(bgpwrite.Announce(bgpparse.IPv4Unicast, addressAt(index), nlri, attributes(rng, w.peer.ASN)))
			}
		}
	}
	return w.out
}

// CutDump splits a version 3 recording after its last IPv6 End-of-RIB, where the
// table dumps end and the changes begin. It returns false if there is none.
func CutDump(recording []byte) (dump, changes []byte, found bool) {
	endOfRIB := bgpwrite.Withdraw(bgpparse.IPv6Unicast, nil)
	at := bytes.LastIndex(recording, endOfRIB)
	if at < 0 {
		return nil, nil, false
	}
	return recording[:at+len(endOfRIB)], recording[at+len(endOfRIB):], true
}

// Accepted returns the first peer's table in a version 3 recording once more, as
// it is after a policy that changes nothing.
func Accepted(recording []byte) []byte {
	const typeAt, flagsAt = 5, 7 // RFC 7854, sections 4.1 and 4.2.
	var out []byte
	for peers := 0; len(recording) > 0 && peers < 2; {
		length := binary.BigEndian.Uint32(recording[1:])
		switch bmp.Type(recording[typeAt]) {
		case bmp.TypePeerUp:
			peers++
		case bmp.TypeRouteMonitoring:
			start := len(out)
			out = append(out, recording[:length]...)
			out[start+flagsAt] |= byte(bmp.FlagPostPolicy)
		default:
		}
		recording = recording[length:]
	}
	return out
}

func addressAt(index int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 18, byte(index / 250), byte(index%250 + 1)})
}

func peerAt(index int) bmp.PeerHeader {
	return bmp.NewPeer(addressAt(index), uint32(64600+index), addressAt(index))
}
