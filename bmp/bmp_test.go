package bmp_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bmp"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/bgpwrite"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

var (
	addr = netip.MustParseAddr
	peer = bmp.NewPeer(addr("192.0.2.2"), 65002, addr("10.0.0.2"))
)

func Example() {
	stream := bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "edge1"))

	header, _ := bmp.ParseHeader(stream)
	tlv, _, _ := bmp.CutTLV(stream[bmp.HeaderLen:header.Length], header.Version)
	fmt.Printf("%s from %s\n", header.Type, tlv.Value)
	// Output: Initiation from edge1
}

func TestHeaderErrors(t *testing.T) {
	for input, want := range map[string]string{
		"03 000000":      "cut short",
		"02 00000006 04": "version is 2",
		"47 45542020 2f": "version is 71",
		"03 00000005 04": "length is 5",
	} {
		if _, err := bmp.ParseHeader(unhex(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", input, err, want)
		}
	}
}

func TestPeerHeaderLayout(t *testing.T) {
	// RFC 7854 section 4.2: type, flags, distinguisher, address, AS, BGP ID, time.
	wire := unhex(`03 00000030 00  01 d0 0000fde800000007 20010db8000000000000000000000002 0001000f c0000202 6ab13b80 0007a120`)
	h, rest, err := bmp.ParsePeerHeader(wire[bmp.HeaderLen:])
	got := fmt.Sprint(h.Type, " ", h.Addr(), h.ASN, h.ID, bgpparse.RD(h.Distinguisher), h.Time().UnixMicro(), len(rest), err)
	if want := "rd 2001:db8::2 65551 [192 0 2 2] 65000:7 1790000000500000 0 <nil>"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if h.Flags != bmp.FlagIPv6|bmp.FlagPostPolicy|bmp.FlagAdjRIBOut {
		t.Errorf("flags %#x", h.Flags)
	}
	if built := bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, h); !bytes.Equal(built, wire) {
		t.Errorf("built %x", built)
	}
	// RFC 9069 section 4.2: in a Loc-RIB the top flag is F, not V.
	if h.Type = bmp.PeerLocRIB; h.Addr() != addr("0.0.0.0") {
		t.Errorf("Loc-RIB address %s", h.Addr())
	}
}

func TestEnterpriseBitIsVersion4Only(t *testing.T) {
	wire := unhex("fffb 0006 00000009 abcd")
	v3, _, _ := bmp.CutTLV(wire, 3)
	v4, _, _ := bmp.CutTLV(wire, 4)
	if v3.Type != 65531 || v3.IsEnterprise || len(v3.Value) != 6 {
		t.Errorf("version 3: %+v", v3)
	}
	if v4.Type != 0x7FFB || v4.Enterprise != 9 || len(v4.Value) != 2 || !bytes.Equal(v4.Append(nil), wire) {
		t.Errorf("version 4: %+v", v4)
	}
}

func TestEveryStatisticHasItsOwnName(t *testing.T) {
	names := map[string]bool{"": true}
	for code := range uint16(44) {
		name := bmp.Counter(code, 0).Name()
		if names[name] {
			t.Errorf("type %d is named %q", code, name)
		}
		names[name] = true
	}
}

// GoBGP's decoder is the judge of what the builders write.
func TestBuildersAgainstGoBGP(t *testing.T) {
	parse := func(wire []byte) *gobgp.BMPMessage {
		t.Helper()
		m, err := gobgp.ParseBMPMessage(wire)
		if err != nil {
			t.Fatal(err)
		}
		if m.PeerHeader.PeerAS != 65002 || m.PeerHeader.PeerAddress != addr("192.0.2.2") {
			t.Errorf("peer %+v", m.PeerHeader)
		}
		return m
	}
	const headers = bmp.HeaderLen + bmp.PeerHeaderLen

	up := bmp.PeerUp{
		LocalAddr: addr("192.0.2.1"), LocalPort: 179, PeerPort: 40000, TLVs: bmp.Text(bmp.TLVTableName, "blue"),
		SentOpen: bgpwrite.Open(65001, addr("10.0.0.1")), ReceivedOpen: bgpwrite.Open(65002, addr("10.0.0.2")),
	}
	wire := up.Append(nil, 3, peer)
	if theirs := parse(wire).Body.(*gobgp.BMPPeerUpNotification); theirs.LocalAddress != up.LocalAddr || theirs.RemotePort != 40000 {
		t.Errorf("Peer Up: %+v", theirs)
	}
	if ours, err := bmp.ParsePeerUp(peer, wire[headers:]); err != nil || !reflect.DeepEqual(ours, up) {
		t.Errorf("Peer Up: %+v, %v", ours, err)
	}

	down := bmp.PeerDown{Reason: bmp.DownRemoteNotification, Notification: bgpwrite.Shutdown("bye"), TLVs: []byte{}}
	wire = down.Append(nil, 3, peer)
	if theirs := parse(wire).Body.(*gobgp.BMPPeerDownNotification); theirs.Reason != 3 || theirs.BGPNotification == nil {
		t.Errorf("Peer Down: %+v", theirs)
	}
	if ours, err := bmp.ParsePeerDown(wire[headers:]); err != nil || !reflect.DeepEqual(ours, down) {
		t.Errorf("Peer Down: %+v, %v", ours, err)
	}

	stats := bmp.AppendStats(nil, bmp.Counter(0, 7), bmp.Gauge(7, 0, 1<<40), bmp.Gauge(9, bgpparse.IPv6VPN, 5))
	theirs := parse(bmp.AppendPeerMessage(nil, 3, bmp.TypeStats, peer, stats)).Body.(*gobgp.BMPStatisticsReport)
	if g := theirs.Stats[2].(*gobgp.BMPStatsTLVPerAfiSafi64); g.AFI != 2 || g.SAFI != 128 || g.Value != 5 {
		t.Errorf("statistic: %+v", g)
	}
	ours, _, _ := bmp.ParseStats(stats, 3)
	var got string
	for _, s := range ours {
		n, family, _ := s.Number()
		got += fmt.Sprintln(s.Name(), n, family.AFI())
	}
	if got != "rejected_prefixes 7 0\nadj_rib_in_routes 1099511627776 0\nadj_rib_in_routes_per_family 5 2\n" {
		t.Error(got)
	}
}

// FuzzBodies checks that no input panics, and that what parses builds back to itself.
func FuzzBodies(f *testing.F) {
	open := bgpwrite.Open(65001, addr("10.0.0.1"))
	f.Add(bmp.PeerUp{LocalAddr: addr("192.0.2.1"), SentOpen: open, ReceivedOpen: open}.Append(nil, 3, peer))
	f.Add(bmp.PeerDown{Reason: bmp.DownLocal, FSMEvent: 2, TLVs: bmp.Text(3, "x")}.Append(nil, 4, peer))
	f.Add(bmp.PeerDown{Reason: bmp.DownLocalNotification, Notification: bgpwrite.Shutdown("x")}.Append(nil, 3, peer))
	f.Add(bmp.AppendPeerMessage(nil, 4, bmp.TypeStats, peer, bmp.AppendStats(nil, bmp.Counter(0xFFFB, 1), bmp.Gauge(9, 257, 2))))
	f.Fuzz(func(t *testing.T, data []byte) {
		h, err := bmp.ParseHeader(data)
		if err != nil {
			return
		}
		p, body, err := bmp.ParsePeerHeader(data[bmp.HeaderLen:])
		if err != nil {
			return
		}
		same := func(what string, built, want []byte) {
			if !bytes.Equal(built, want) {
				t.Errorf("%s: built %x from %x", what, built, want)
			}
		}
		if down, err := bmp.ParsePeerDown(body); err == nil {
			same("Peer Down", down.Append(nil, h.Version, p)[bmp.HeaderLen:], data[bmp.HeaderLen:])
		}
		if up, err := bmp.ParsePeerUp(p, body); err == nil { // The local address has several spellings.
			same("Peer Up", up.Append(nil, h.Version, p)[bmp.HeaderLen+bmp.PeerHeaderLen+16:], body[16:])
		}
		if stats, rest, err := bmp.ParseStats(body, h.Version); err == nil {
			same("statistics", append(bmp.AppendStats(nil, stats...), rest...), body)
		}
	})
}
