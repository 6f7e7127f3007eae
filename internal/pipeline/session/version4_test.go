package session

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/tsvector"
)

func tlvs(scheme bmptlv.Scheme) *bmptlv.Builder {
	return &bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: scheme}}
}

func plain() *bmptlv.Builder {
	return &bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: bmptlv.D21}, Plain: true}
}

func built(b *bmptlv.Builder) []byte {
	body, err := b.Bytes()
	if err != nil {
		panic(err)
	}
	return body
}

func monitoring4(p bmp.PeerHeader, b *bmptlv.Builder) []byte {
	return bmp.AppendPeerMessage(nil, 4, bmp.TypeRouteMonitoring, p, built(b))
}

func numbered(seq uint64) []byte {
	return monitoring4(peer, tlvs(bmptlv.D21).Update(update(net1)).Sequence(seq))
}

func version4Scenarios() []scenario {
	begin := join(hello, up(peer, 0, 0))
	after := func(want ...string) []string { return append([]string{"router_up", "peer_up"}, want...) }
	later := start.Add(time.Second)
	path2 := bgpwrite.Announce(v4, routerAddr, net1, bgpwrite.Attr(0x40, bgpparse.AttrASPath, []byte{2, 2, 0, 1, 0, 2}))
	custom := &bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: bmptlv.D19, Sequence: 50, Timestamp: 51}}
	plain20 := &bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: bmptlv.D20}, Plain: true}
	up4 := func(seq uint64) []byte {
		message := up(peer, 0, 0, bmp.Text(bmp.TLVTableName, "blue"), built(plain().Sequence(seq)))
		message[0] = 4
		return message
	}
	list := []scenario{
		{"times per message and per NLRI", nil,
			[][]byte{begin, monitoring4(peer, tlvs(bmptlv.D20).Timestamp(0, bmptlv.Trigger, start).Timestamp(2, bmptlv.LocRIB, later).Update(update(twoNets)))},
			after("route 'times':{'trigger':'2026-09-21T14:13:20.000000Z'}", "route 'loc_rib':'2026-09-21T14:13:21.000000Z' 'trigger'")},
		{"Flags change the view and the AS width", nil,
			[][]byte{begin, monitoring4(with(peer, bmp.FlagExtended), tlvs(bmptlv.D21).Update(path2).Flags(0, bmp.FlagAdjRIBOut|bmp.FlagPostPolicy|bmp.FlagTwoByteAS))},
			after("route 'adj-out-post' 'as_path':[1,2]")},
		{"Flags count only with X", nil, [][]byte{begin, monitoring4(peer, tlvs(bmptlv.D20).Update(update(net1)).Flags(0, bmp.FlagPostPolicy))}, after("route 'adj-in-pre'")},
		{"X without Flags", nil, [][]byte{begin, monitoring4(with(peer, bmp.FlagExtended|bmp.FlagPostPolicy), tlvs(bmptlv.D20).Update(update(net1)))},
			after("route 'adj-in-post' 'quirks':['flags_tlv_missing']")},
		{"Stateless Parsing by direction", nil, [][]byte{begin,
			monitoring4(peer, tlvs(bmptlv.D19).Stateless(bgpwrite.AddPath(v4, bgpwrite.Receive)).Update(update(twoNets))),
			monitoring4(with(peer, bmp.FlagAdjRIBOut), tlvs(bmptlv.D19).Stateless(bgpwrite.AddPath(v4, bgpwrite.Receive)).Update(update(twoNets)))},
			after("route "+ambiguousID, "route !path_id", "route !path_id")},
		{"an unknown TLV goes with its own NLRI", nil,
			[][]byte{begin, monitoring4(peer, tlvs(bmptlv.D19).Update(update(twoNets)).Raw(bmptlv.TLV{TLV: bmp.TLV{Type: 7, IsEnterprise: true, Enterprise: 9, Value: []byte{1}}, Index: 2}))},
			after("route !unknown_tlvs", "route 'unknown_tlvs':[{'type':7,'enterprise':9,'index':2,'value':'01'}]")},
		{"indexes across two fields", nil,
			[][]byte{begin, monitoring4(peer, tlvs(bmptlv.D19).Update(bgpwrite.Update(net1, update(nil)[23:], net1)).Marking(2, bmptlv.StatusBest, 0))},
			after("route 'withdraw' !path_status quirks", "route 'path_status':['best'] 'quirks':['tlv_index_uncertain']")},
		{"the wrong scheme", []string{"--tlv-scheme=d20"}, [][]byte{begin, numbered(0)}, after("decode_error no_BGP_Message_TLV_in_numbering_d20")},
		{"codes set by number", []string{"--tlv-sequence-code=50", "--tlv-timestamp-code=51"},
			[][]byte{begin, monitoring4(peer, custom.Update(update(net1)).Sequence(0).Timestamp(0, bmptlv.Export, start))}, after("route 'seq':0 'export'")},
		{"TLVs in the other messages", nil, [][]byte{
			bmp.AppendMessage(nil, 4, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "r1"), built(plain().Sequence(0))),
			bmp.PeerDown{Reason: bmp.DownRemote, TLVs: join(bmp.Text(0, "why"), built(plain().Sequence(2).Timestamp(0, bmptlv.Trigger, start)))}.Append(nil, 4, peer),
			bmp.AppendPeerMessage(nil, 4, bmp.TypeStats, peer, built(plain().Stats(bmp.Counter(0, 8)).Sequence(1))),
			bmp.AppendPeerMessage(nil, 4, bmp.TypeStats, peer, bmp.AppendStats(nil, bmp.Counter(0, 9)))},
			[]string{"router_up 'seq':0 'bmp_version':4", "stats 'seq':1 'value':8", "peer_down 'seq':2 'trigger' 'info':['why']", "stats 'value':9"}},
		{"reordered, repeated and missing, with a Peer Down and a Termination behind them", nil,
			[][]byte{begin, numbered(1), numbered(0), numbered(0), numbered(3), bmp.PeerDown{Reason: 4}.Append(nil, 3, peer), bmp.AppendMessage(nil, 3, bmp.TypeTermination)},
			after("route 'seq':0", "route 'seq':1", "sequence 'duplicate' 'first':0", "sequence 'gap' 'first':2,'last':2", "route 'seq':3", "peer_down", "router_down")},
		{"late", []string{"--sequence-window=1"}, [][]byte{begin, numbered(0), numbered(2), numbered(3), numbered(1)},
			after("route", "sequence 'gap'", "route !late", "route", "route 'seq':1,'late':true,'gap_msg':4")},
		{"late in a hole that was no gap", []string{"--sequence-window=1"}, [][]byte{begin, numbered(0), announce(peer, net1), numbered(2), numbered(3), numbered(1)},
			after("route", "route !seq", "route 'msg':4 'seq':2", "route", "route 'seq':1,'late':true,'gap_msg':4")},
		{"a late Peer Down leaves a newer Peer Up's state", []string{"--sequence-window=1"}, [][]byte{
			hello, up4(0), up4(2), numbered(3), bmp.PeerDown{Reason: 4, TLVs: built(plain().Sequence(1))}.Append(nil, 4, peer), numbered(4)},
			after("sequence", "peer_up", "route", "peer_down 'late'", "route 'table':'blue' !quirks")},
		{"a Timestamp of d20 is no table name", nil, [][]byte{hello, up4(0), bmp.PeerDown{Reason: 4, TLVs: built(plain20.Timestamp(0, bmptlv.Trigger, start))}.Append(nil, 4, peer)},
			after("peer_down 'trigger' 'table':'blue'")},
		{"one BGP Message TLV holds one UPDATE", nil, [][]byte{begin, monitoring4(peer, tlvs(bmptlv.D21).Update(join(update(net1), update(net1))))},
			after("route 'quirks':['trailing_bytes']")},
		{"Flags without X do not settle the numbering", nil,
			[][]byte{begin, monitoring4(peer, tlvs(bmptlv.D21).Update(update(net1)).Flags(0, 0)), numbered(0)}, after("route quirks", "route 'seq':0")},
		{"a Timestamp code set by number has one set of kinds", []string{"--tlv-timestamp-code=51"},
			[][]byte{begin, monitoring4(peer, tlvs(bmptlv.D21).Update(update(net1)).Raw(bmptlv.TLV{TLV: bmp.TLV{Type: 51, Value: []byte{1, 0x70, 0, 0, 0}}}))}, after("route 'trigger'")},
		{"a held Initiation still names the router", nil,
			[][]byte{bmp.AppendMessage(nil, 4, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "r1"), built(plain().Sequence(5)))},
			[]string{"router_up 'router':'r1'", "sequence 'first':0,'last':4", "router_up 'seq':5"}},
	}
	for scheme := bmptlv.Early; scheme <= bmptlv.D21; scheme++ {
		marked := monitoring4(peer, tlvs(scheme).Update(update(twoNets)).Marking(2, bmptlv.StatusBackup, 6))
		for _, args := range [][]string{nil, {"--tlv-scheme=" + scheme.String()}} {
			list = append(list, scenario{"mixed with version 3 in " + scheme.String(), args, [][]byte{begin, marked, announce(peer, net1)},
				after("route !path_status", "route 'path_status':['backup'],'path_status_reason':'med' !unknown_tlvs", "route")})
		}
	}
	return list
}

func TestVersion4(t *testing.T) { run(t, version4Scenarios()) }

func TestAGapDoesNotMoveTheTimesOfWhatWasHeld(t *testing.T) {
	r := newRig(t)
	s := r.host.Open(routerAddr, "test")
	_, _ = s.Feed(join(hello, up(peer, 0, 0), numbered(0)), start)
	_, _ = s.Feed(numbered(2), start.Add(time.Second))
	_, _ = s.Feed(nil, start.Add(2*time.Second))
	const arrival = " 'received':'2026-09-21T14:13:21.000000Z'"
	r.expect("router_up", "peer_up", "route", "sequence"+arrival, "route"+arrival)
}

func TestOldHolesAreForgotten(t *testing.T) {
	var h holes
	for n := range uint64(3 * maxHoles) {
		h.pass(2*n+1, 100+n)
	}
	const recent = 3*maxHoles - 72
	if len(h.list) > maxHoles || h.place(0) != 0 || h.place(2*recent) != 100+recent {
		t.Errorf("%d holes, and the places %d and %d", len(h.list), h.place(0), h.place(2*recent))
	}
}

func stamped(origin time.Time, code bgpparse.AttrCode) []byte {
	at := func(ms int) time.Time { return origin.Add(time.Duration(ms) * time.Millisecond) }
	value, err := tsvector.Vector{Entries: []tsvector.Entry{
		{ASN: 1, RouterID: addr("10.0.0.1"), Received: at(0), Sent: at(1), Synced: true},
		{ASN: 2, RouterID: addr("10.0.0.2"), Received: at(3), Sent: at(10), Synced: true},
	}}.AppendBinary(nil)
	if err != nil {
		panic(err)
	}
	return monitoring(peer, update(net1, bgpwrite.Attr(0xE0, code, value)))
}

func TestPropagation(t *testing.T) {
	r := newRig(t)
	s := r.host.Open(routerAddr, "test")
	_, _ = s.Feed(join(hello, up(peer, 0, 0)), start)
	_, _ = s.Feed(join(
		stamped(start.Add(time.Second), 255), stamped(start.Add(-time.Second), 255), stamped(start, 254),
		monitoring(peer, update(net1, bgpwrite.Attr(0xE0, 255, []byte{9}))),
	), start.Add(1050*time.Millisecond))
	r.expect("router_up", "peer_up",
		"route !unknown_attrs", "propagation 'idx':1 '198.51.100.0/24' 'hold_us':7000,'transit_us':2000 'synced':true,'total_us':10000,'slowest_hop':1,'arrival_us':50000",
		"route", "propagation total_us !arrival_us",
		"route 'code':254",
		"route 'code':255 'quirks':['malformed_bgp_ts']")

	r = newRig(t, "--bgp-ts-code=0")
	r.play(hello, up(peer, 0, 0), stamped(start, 255))
	r.expect("router_up", "peer_up", "route 'code':255")
}

func TestRoutesAllocateNothing(t *testing.T) {
	vpn := bgpwrite.Announce(bgpparse.IPv4VPN, routerAddr, bgpwrite.Labeled(16, bgpwrite.RD(1, 1), netip.MustParsePrefix("10.0.0.0/8")), bgpwrite.RouteTarget(1, 1))
	for name, table := range map[string]load.Table{
		"version 3": {Routes: 40_000}, "version 4": {Routes: 40_000, V4: true}, "VPN": {Updates: slices.Repeat([][]byte{vpn}, 10_000)},
	} {
		r, data := newRig(t), table.Bytes()
		// What is left belongs to the session, its blocks and its held messages.
		if allocs := testing.AllocsPerRun(2, func() { r.play(data) }); allocs > 1500 {
			t.Errorf("%s: %v allocations for 10,000 messages", name, allocs)
		}
	}
}

// FuzzNormalize checks that any message gives valid JSON, with distinct
// identities, and the same whatever the normalizer saw before.
func FuzzNormalize(f *testing.F) {
	for _, s := range version4Scenarios() {
		f.Add(s.messages[len(s.messages)-1], uint8(0), false)
		f.Add(s.messages[min(1, len(s.messages)-1)], uint8(0), true)
	}
	for _, s := range oddValueScenarios() {
		f.Add(s.messages[len(s.messages)-1], uint8(0), false)
	}
	f.Add(stamped(start, 255), uint8(0), false)
	f.Add(up(peer, 3, 3, bmp.Text(3, "t")), uint8(0), false)
	var used normalize.Normalizer
	f.Fuzz(func(t *testing.T, message []byte, scheme uint8, addPath bool) {
		rec := record.Record{Data: message, Legacy: scheme >= 128, Reading: record.Reading{TSCode: 255, Numbering: bmptlv.Numbering{Scheme: bmptlv.Scheme(scheme % 8)}}}
		if addPath {
			rec.Peer.AddPathIn = bgpparse.AllFamilies
		}
		text := func(n *normalize.Normalizer) string {
			var lines []byte
			var idx uint32
			n.Normalize(new(record.Session), &rec, func(events []event.Event) {
				for _, e := range events {
					if idx++; e.Idx != idx-1 {
						t.Errorf("idx %d at %d", e.Idx, idx-1)
					}
				}
				lines = new(event.Encoder).AppendLines(lines, events)
			})
			return string(lines)
		}
		fresh := text(new(normalize.Normalizer))
		if again := text(&used); again != fresh {
			t.Errorf("fresh: %s\n used: %s", fresh, again)
		}
		for line := range strings.Lines(fresh) {
			if err := json.Unmarshal([]byte(line), new(event.Event)); err != nil {
				t.Errorf("%v: %s", err, line)
			}
		}
	})
}

func TestNumbersHeal(t *testing.T) {
	begin := join(hello, up(peer, 0, 0))
	gone := func(seq uint64) []byte {
		return monitoring4(peer, tlvs(bmptlv.D21).Update(bgpwrite.Withdraw(v4, net1)).Sequence(seq))
	}
	after := func(want ...string) []string { return append([]string{"router_up", "peer_up"}, want...) }
	run(t, []scenario{
		{"a restart, and a late message after it", []string{"--sequence-window=3"},
			[][]byte{begin, numbered(0), numbered(1), numbered(2), gone(0), gone(1), gone(2), gone(4), gone(5), gone(6), gone(7), gone(3)},
			after("route", "route", "route", "sequence 'restart','first':0,'last':2", "route 'seq':0 'withdraw' !late", "route !late", "route !late",
				"sequence 'gap'", "route 'msg':10 'seq':4", "route", "route", "route", "route 'seq':3,'late':true,'gap_msg':10")},
		{"an outlier before a Peer Down", nil, [][]byte{begin, numbered(0), numbered(1 << 40), bmp.PeerDown{Reason: 4}.Append(nil, 3, peer), up(peer, 0, 0), numbered(1)},
			after("route", "sequence 'outlier','first':1099511627776", "route 'seq':1099511627776 !late", "peer_down", "peer_up", "route 'seq':1 !late")},
		{"wrap-around", nil, [][]byte{begin, numbered(1<<64 - 2), numbered(0), numbered(1<<64 - 1), numbered(1)},
			after("sequence 'gap'", "route 'seq':18446744073709551614", "route 'seq':18446744073709551615", "route 'seq':0 !late", "route 'seq':1 !late")},
	})
}
