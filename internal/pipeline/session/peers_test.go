package session

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/pipeline/normalize"
)

func (r *rig) events() (events []event.Event) {
	for _, line := range r.lines() {
		var e event.Event
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			r.t.Fatal(err)
		}
		events = append(events, e)
	}
	return events
}

// story tells each event about a peer as a letter for its key, its type and its quirks.
func (r *rig) story() string {
	letters := map[string]rune{}
	var words []string
	for _, e := range r.events() {
		if e.Peer == nil {
			continue
		}
		if letters[e.PeerKey] == 0 {
			letters[e.PeerKey] = 'A' + rune(len(letters))
		}
		word := fmt.Sprintf("%c:%s", letters[e.PeerKey], strings.TrimPrefix(string(e.Body.Type()), "peer_"))
		if down, ok := e.Body.(*event.PeerDown); ok && down.Cause == event.CauseReplaced {
			word += "!"
		}
		words = append(words, strings.Join(append([]string{word}, e.Quirks...), "+"))
	}
	return strings.Join(words, " ")
}

func upFrom(p bmp.PeerHeader, local string, port uint16, idInOpen string) []byte {
	return bmp.PeerUp{
		LocalAddr: addr(local), LocalPort: 179, PeerPort: port,
		SentOpen: bgpwrite.Open(65000, addr("10.0.0.1")), ReceivedOpen: bgpwrite.Open(p.ASN, addr(idInOpen)),
	}.Append(nil, 3, p)
}

func TestWhoIsThisPeer(t *testing.T) {
	at := func(address string, asn uint32, id string) bmp.PeerHeader {
		return bmp.NewPeer(addr(address), asn, addr(id))
	}
	noID := func(p bmp.PeerHeader) bmp.PeerHeader { p.ID = [4]byte{}; return p }
	noV := func(p bmp.PeerHeader) bmp.PeerHeader { p.Flags = 0; return p }
	withRD := func(p bmp.PeerHeader, rd uint64) bmp.PeerHeader { p.Distinguisher = rd; return p }
	opened := func(p bmp.PeerHeader, port uint16) []byte {
		return upFrom(p, "fe80::9", port, fmt.Sprintf("%d.%d.%d.%d", p.ID[0], p.ID[1], p.ID[2], p.ID[3]))
	}
	route := func(p bmp.PeerHeader) []byte { return announce(p, net1) }
	down := func(p bmp.PeerHeader) []byte { return bmp.PeerDown{Reason: bmp.DownRemote}.Append(nil, 3, p) }
	a, otherAS, otherID := at("fe80::1", 1, "10.0.0.1"), at("fe80::1", 2, "10.0.0.1"), at("fe80::1", 1, "10.0.0.2")
	x, y := at("2001:db8:1::1", 1, "10.0.0.1"), at("2001:db8:2::1", 1, "10.0.0.1")
	otherRIB := locRIB
	otherRIB.ID[3] = 7
	for _, c := range []struct {
		name     string
		messages [][]byte
		want     string
	}{
		{"link-local peers differ by AS or by ID", [][]byte{opened(a, 1), opened(otherAS, 2), opened(otherID, 3), down(a), route(otherAS), route(otherID), opened(a, 4)},
			"A:up B:up C:up A:down B:route C:route A:up"},
		{"IPv4 has link-local addresses too", [][]byte{opened(at("169.254.0.1", 1, "10.0.0.1"), 1), opened(at("169.254.0.1", 2, "10.0.0.2"), 2)}, "A:up B:up"},
		{"a link-local Peer Down without an ID", [][]byte{opened(a, 1), opened(otherAS, 2), down(noID(otherAS)), route(a)}, "A:up B:up B:down+peer_assumed A:route"},
		{"one that fits two peers", [][]byte{opened(a, 1), opened(otherID, 2), down(noID(a)), route(a)}, "A:up B:up C:down+peer_ambiguous A:route"},
		{"link-local IDs in the OPENs alone", [][]byte{upFrom(noID(a), "fe80::9", 1, "10.0.0.1"), upFrom(noID(a), "fe80::9", 2, "10.0.0.2"), route(otherID), route(a)},
			"A:up B:up B:route A:route"},
		{"two links to one neighbour", [][]byte{opened(a, 1), upFrom(a, "fe80::8", 2, "10.0.0.1")}, "A:up A:up+peer_ambiguous"},
		{"an ordinary peer may lose its ID", [][]byte{opened(peer, 1), down(noID(peer))}, "A:up A:down"},
		{"a Loc-RIB with ID 0", [][]byte{opened(noID(locRIB), 0), route(locRIB), down(noID(locRIB)), down(noID(locRIB)), opened(locRIB, 0)},
			"A:up A:route A:down+peer_assumed A:down+peer_assumed A:up"},
		{"its routes come first", [][]byte{route(locRIB), opened(noID(locRIB), 0), down(noID(locRIB))}, "A:route+no_peer_up A:up+peer_assumed A:down+peer_assumed"},
		{"another Loc-RIB stays apart", [][]byte{upFrom(noID(locRIB), "::", 0, "10.0.0.7"), route(locRIB), opened(otherRIB, 0), opened(withRD(noID(locRIB), 1), 0), down(noID(locRIB))},
			"A:up A:route B:up C:up A:down+peer_assumed"},
		{"the V flag is clear", [][]byte{opened(noV(x), 1), opened(y, 2), route(x), down(noV(y))}, "A:up+ipv6_flag_missing B:up A:route B:down+ipv6_flag_missing"},
		{"an IPv4-mapped address", [][]byte{opened(peer, 1), route(noV(at("::ffff:192.0.2.2", 65002, "10.0.0.2")))}, "A:up A:route"},
		{"distinguishers that read alike", [][]byte{opened(withRD(peer, 1<<32|1), 1), opened(withRD(peer, 2<<48|1<<16|1), 2)}, "A:up B:up"},
		{"other ports", [][]byte{opened(peer, 1), opened(peer, 1), opened(with(peer, bmp.FlagPostPolicy), 1), opened(peer, 2), route(peer), down(peer), opened(peer, 3)},
			"A:up A:up A:up A:down! A:up A:route A:down A:up"},
		{"ports that are left out", [][]byte{opened(peer, 1), up(peer, 0, 0), opened(peer, 1)}, "A:up A:up A:up"},
	} {
		r := newRig(t)
		r.play(append([][]byte{hello}, c.messages...)...)
		if got := r.story(); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

func TestKeysAgreeWithThoseOfOldData(t *testing.T) {
	vrf := bmp.PeerHeader{Type: bmp.PeerRD, Distinguisher: 64500<<32 | 7, Address: peer.Address}
	anonymous := bmp.PeerHeader{Type: bmp.PeerLocRIB, Distinguisher: 5}
	named := anonymous
	named.ID = locRIB.ID
	r := newRig(t)
	r.play(hello, announce(peer, net1), announce(locRIB, net1), announce(vrf, net1), upFrom(anonymous, "::", 0, "10.0.0.1"), announce(named, net1))
	keys := map[string]bool{}
	for _, e := range r.events() {
		if _, ok := e.Body.(*event.Route); ok {
			old := *e.Peer
			if old.PeerKey = ""; e.PeerKey != old.Key() {
				t.Errorf("%+v: old data has the key %s", e.Peer, old.Key())
			}
			keys[e.PeerKey] = true
		}
	}
	if len(keys) != 4 {
		t.Errorf("keys: %v", slices.Collect(maps.Keys(keys)))
	}
}

func TestANewBGPSessionForgetsTheOldOnesCapabilities(t *testing.T) {
	addPath := bgpwrite.Open(1, routerAddr, bgpwrite.Multiprotocol(v6), bgpwrite.AddPath(v4, bgpwrite.Both))
	r := newRig(t)
	r.play(hello, bmp.PeerUp{PeerPort: 1, SentOpen: addPath, ReceivedOpen: addPath}.Append(nil, 3, peer),
		bmp.PeerUp{PeerPort: 2}.Append(nil, 3, peer), announce(peer, twoNets))
	r.expect("router_up", "peer_up", "peer_down 'msg':2 'cause':'replaced' 'peer_ip':'192.0.2.2' !reason", "peer_up 'msg':3 quirks", "route !path_id", "route")
}

// FuzzPeers reads each byte as a message about one of a few peers that are easily confused.
// Two peers that are fully named must never share a key, and the table must stay bounded.
func FuzzPeers(f *testing.F) {
	f.Add([]byte{0x00, 0x45, 0x83, 0x1A, 0x5A, 0x98, 0x21, 0x61, 0xC1, 0x80})
	f.Fuzz(func(t *testing.T, steps []byte) {
		table := peerTable{limit: 4}
		for _, step := range steps {
			h := bmp.NewPeer(addr([]string{"fe80::1", "fe80::1", "192.0.2.2", "::"}[step>>4&3]), uint32(step&3), routerAddr)
			if h.ID = [4]byte{3: step >> 2 & 3}; step>>4&3 == 3 {
				h.Type = bmp.PeerLocRIB
			}
			data := [][]byte{upFrom(h, "fe80::9", 1, "0.0.0.0"), announce(h, net1), bmp.PeerDown{Reason: 4}.Append(nil, 3, h), upFrom(h, "fe80::9", 1, "0.0.0.2")}[step>>6]
			var m normalize.Message
			m.Parse(data, bmptlv.Numbering{}, nil)
			found, _, _ := table.identify(&m, data)
			if name, _ := nameOf(&h); found.name.place != name.place || !found.name.agrees(name) {
				t.Fatalf("%+v was taken for %+v", name, found.name)
			}
			if m.Type() == bmp.TypePeerDown {
				table.takeDown(found)
			}
			keys, down, listed := map[uint64]bool{}, 0, 0
			for name, p := range table.peers {
				if keys[p.key] || p.name != name {
					t.Fatalf("%+v is misplaced, or shares its key", p)
				}
				if keys[p.key] = true; p.isDown {
					down++
				}
				if slices.Contains(table.shared[name.place], p) {
					listed++
				}
			}
			for _, list := range table.shared {
				listed -= len(list)
			}
			if down != table.down || listed != 0 || len(table.peers) > 2*table.limit {
				t.Fatalf("%d peers, of which %d are down and %d are thought to be", len(table.peers), down, table.down)
			}
		}
	})
}
