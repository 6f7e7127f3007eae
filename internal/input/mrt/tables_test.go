package mrt_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
)

// inForce replays events, and lists the routes that are left and each data_loss.
func inForce(events []*event.Event) string {
	routes := map[string]*event.Event{}
	for _, e := range events {
		switch body := e.Body.(type) {
		case *event.DataLoss:
			routes["loss"] = e
		case *event.RouterDown:
			maps.DeleteFunc(routes, func(_ string, r *event.Event) bool { return r.Session == e.Session })
		case *event.PeerDown:
			maps.DeleteFunc(routes, func(_ string, r *event.Event) bool { return r.Session == e.Session && r.PeerKey == e.PeerKey })
		case *event.Route:
			view, _, _ := strings.Cut(e.Router, "@")
			key := fmt.Sprint(view, ":", e.PeerASN, ":", body.Prefix)
			if body.PathID != nil {
				key += fmt.Sprint("#", *body.PathID)
			}
			if delete(routes, key); body.Attributes != nil {
				routes[key] = e
			}
		}
	}
	return strings.Join(slices.Sorted(maps.Keys(routes)), " ")
}

func TestADumpAndItsUpdatesGiveTheRoutersTable(t *testing.T) {
	const a, b = "192.0.2.1", "192.0.2.2"
	x, y := prefix("1.0.0.0/8"), prefix("2.0.0.0/8")
	table := func(at uint32, view string) []byte {
		return index(at, "192.0.2.100", view, listed("1.1.1.1", a, 1), listed("2.2.2.2", b, 2))
	}
	of := func(peer int, id []byte) []byte { return entry(peer, id, path, via) }
	withdraw := func(subtype int, peer string, asn uint32, nlri ...[]byte) []byte {
		return bgp4mp(noon+10, subtype, peer, asn, bgpwrite.Withdraw(bgpparse.IPv4Unicast, join(nlri...)))
	}
	twoTables := join(table(noon, "t"), rib(noon, 2, x, of(0, nil)), rib(noon, 2, y, of(0, nil)), table(noon, "u"), rib(noon, 2, x, of(1, nil)))
	oldEntry := func(ends []byte, first byte) []byte {
		attributes := join(bgpwrite.Attr(0x40, 1, []byte{0}), bgpwrite.Attr(0x40, 2, []byte{2, 1, 0, first}))
		return record(noon, 16, 2, ends, u16(0), u16(1), u32(noon), u16(1), []byte{1, 4}, ip(a), x, u16(len(attributes)), attributes)
	}
	for _, c := range []struct {
		name, want string
		file       []byte
	}{
		{"path ID 0 is none", "t:1:1.0.0.0/8#7", join(table(noon, "t"), rib(noon, 8, x, of(0, u32(7)), of(1, u32(0))), withdraw(4, b, 2, x))},
		{"also for a peer that uses it", "", join(table(noon, "t"), rib(noon, 8, x, of(0, u32(0))), withdraw(9, a, 1, u32(0), x))},
		{"paths hide each other", "loss t:1:1.0.0.0/8", join(table(noon, "t"), rib(noon, 2, x, of(0, nil), entry(0, nil, bgpwrite.Path(1), via)))},
		{"the dump lacks an ID", "loss t:1:1.0.0.0/8", join(table(noon, "t"), rib(noon, 2, x, of(0, nil)), withdraw(9, a, 1, u32(7), x))},
		{"updates reach an earlier table", "t:1:2.0.0.0/8 u:2:1.0.0.0/8", join(twoTables, withdraw(4, a, 1, x))},
		{"each table is dumped again", "t:1:2.0.0.0/8 u:2:2.0.0.0/8",
			join(twoTables, table(noon+99, "t"), rib(noon+99, 2, y, of(0, nil)), table(noon+99, "u"), rib(noon+99, 2, y, of(1, nil)))},
		{"a table has become empty", "u:2:1.0.0.0/8", join(twoTables, table(noon+99, "t"), table(noon+99, "u"), rib(noon+99, 2, x, of(1, nil)))},
		{"established again", "u:2:1.0.0.0/8", join(twoTables, bgp4mp(noon+10, 5, a, 1, u16(5), u16(6)))},
		{"the first record is flawed", "loss t:1:2.0.0.0/8", join(table(noon, "t"), rib(noon, 2, x, of(5, nil)), rib(noon, 2, y, of(0, nil)))},
		{"type 5", "f1:1:1.0.0.0/8", record(noon, 5, 1, u16(1), ip(a), u16(64500), ip("192.0.2.100"), narrowUpdate(x)[19:])},
		{"table-mp as OpenBGPD writes it", "f1:1:1.0.0.0/8", oldEntry(join(u16(64500), u16(1), u16(0), u16(1), ip("192.0.2.100"), ip(a)), 1)},
		{"and as the RFC has it", "f1:2:1.0.0.0/8", oldEntry(ends(2, b, 2), 2)},
	} {
		if events, _ := decode(t, c.file); inForce(events) != c.want {
			t.Errorf("%s: got %q, want %q", c.name, inForce(events), c.want)
		}
	}
}

func TestPeerUpsOfADumpAreFewAndGainTheLocalAS(t *testing.T) {
	file := twoPeers
	for i := range byte(20) {
		file = join(file, rib(noon, 2, []byte{8, 2 * i}, entry(0, nil, path, via)), rib(noon, 8, []byte{8, 2*i + 1}, entry(0, u32(0), path, via)))
	}
	events, _ := decode(t, join(file, bgp4mp(noon, 4, "192.0.2.1", 65001, announce(prefix("10.0.0.0/8"), 7))))
	var local []uint32
	for _, e := range events {
		if up, ok := e.Body.(*event.PeerUp); ok {
			local = append(local, up.LocalASN)
		}
	}
	if !slices.Equal(local, []uint32{0, 0, 64500}) {
		t.Errorf("the Peer Ups have the local ASes %v", local)
	}
}
