package session

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func mirroring(pdu []byte) []byte {
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMirroring, peer, bmp.Text(bmp.TLVMirroredMessage, string(pdu)))
}

func oddValueScenarios() []scenario {
	begin := join(hello, up(peer, 0, 0))
	after := func(want ...string) []string { return append([]string{"router_up", "peer_up"}, want...) }
	flow, good, inOrder, outOfOrder := bgpparse.IPv4FlowSpec, unhex("05 0118c63364"), unhex("08 0118cb0071 038111"), unhex("08 038111 0118cb0071")
	const udp = "'nlri_key':'destination=203.0.113.0/24_protocol=17'"
	rd := "0000fbf400000007"
	multicast := unhex("03 11" + rd + "00000000 20 c0000201")
	vpn := func(prefix string) []byte {
		return bgpwrite.Labeled(0xE0010, bgpwrite.RD(1, 1), netip.MustParsePrefix(prefix))
	}
	attrSet := func(inner ...[]byte) []byte { return bgpwrite.Attr(0xC0, 128, join(unhex("0000fc00"), join(inner...))) }
	sid := bgpwrite.Attr(0xC0, bgpparse.AttrPrefixSID, unhex("05 0022 00 01 001e 00 20010db8000000010000000000000000 00 0013 00 01 0006 281810001040"))
	return []scenario{
		{"a FlowSpec rule out of order has the key of one in order", nil, [][]byte{begin, reaching(flow, good, outOfOrder), unreaching(flow, inOrder)},
			after("route '198.51.100.0/24'", "route 'quirks':['flowspec_order'] "+udp, "route 'withdraw' "+udp)},
		{"a FlowSpec rule without its last bit", nil, [][]byte{begin, reaching(flow, unhex("08 0118cb0071 030111"))}, after("route 'quirks':['malformed_nlri'] " + udp)},
		{"a bad rule among withdrawals", nil, [][]byte{begin, unreaching(flow, good, unhex("02 0121"), inOrder, unhex("01 03"))},
			after("route 'withdraw'", "route 'withdraw' "+udp, "decode_error at_byte_6 1_more")},
		{"the last NLRI is cut short", nil, [][]byte{begin, reaching(bgpparse.EVPN, multicast, multicast[:9])}, after("route 'evpn'", "decode_error cut_short")},
		{"a wrong length invents nothing", nil, [][]byte{begin, reaching(bgpparse.EVPN, multicast, unhex("03 02 aabb 63 01 cc dd ee"))}, after("route", "decode_error")},
		{"an EVPN route without its label", nil, [][]byte{begin, reaching(bgpparse.EVPN, unhex("01 16"+rd+"00112233445566778899 00000005"), multicast)},
			after("route tag=5 !labels 'quirks':['malformed_nlri']", "route type=3")},
		{"a VPN route too short for its RD", nil, [][]byte{begin, reaching(bgpparse.IPv4VPN, vpn("10.1.0.0/16"), unhex("20 000101 0a"), vpn("10.2.0.0/16"))},
			after("route '10.1.0.0/16'", "route '10.2.0.0/16'", "decode_error does_not_fit")},
		{"VPN FlowSpec", nil, [][]byte{begin, reaching(bgpparse.IPv4VPNFlowSpec, unhex("10"+rd+"0118cb0071 038111"), unhex("0d"+rd+"0118c63364"))},
			after("route 'ipv4-vpn-flowspec' 'rd':'64500:7' 'destination':'203.0.113.0/24','protocol':'17'", "route '198.51.100.0/24'")},
		{"ATTR_SET", nil, [][]byte{begin, monitoring(peer, update(net1, attrSet(bgpwrite.Path(64513), bgpwrite.LocalPref(200), bgpwrite.RouteTarget(1, 2), attrSet())))},
			after("route 'as_path':[65002],'origin_asn':65002,'attr_set':{'asn':64512,'origin':'igp','as_path':[64513],'origin_asn':64513,'local_pref':200," +
				"'ext_communities':['rt:1:2'],'unknown_attrs':[{'code':128,")},
		{"ATTR_SET cannot hold routes", nil, [][]byte{begin, monitoring(peer, update(net1, attrSet(bgpwrite.Reach(v4, routerAddr.AsSlice(), twoNets))))},
			after("route !attr_set 'code':128 'quirks':['malformed_attribute']")},
		{"an SRv6 SID", nil, [][]byte{begin, monitoring(peer, bgpwrite.Announce(bgpparse.IPv4VPN, routerAddr, vpn("10.1.0.0/16"), sid))},
			after("route 'srv6_sid':'2001:db8:0:1:e001::' 'sid':'2001:db8:0:1::'")},
		{"an SRv6 SID that lacks its label", nil, [][]byte{begin, monitoring(peer, update(net1, sid))}, after("route !srv6_sid 'quirks':['srv6_transposition']")},
		{"a mirrored UPDATE", nil, [][]byte{begin, mirroring(bgpwrite.Update(prefixes("10.0.0.0/8"), update(nil)[23:], net1))},
			after("mirror 'pdu':'ffff 'update':{'routes':[{'action':'withdraw','family':'ipv4-unicast','prefix':'10.0.0.0/8'}," +
				"{'action':'announce','family':'ipv4-unicast','prefix':'198.51.100.0/24','next_hop':'192.0.2.2'}],'attributes':{ 'as_path':[65002]")},
		{"it teaches nothing about the peer", nil, [][]byte{begin, mirroring(update(withID)), announce(peer, twoNets), mirroring(bgpwrite.Withdraw(flow, good))},
			after("mirror 'path_id':99 quirks", "route !path_id", "route", "mirror 'nlri':{'destination'")},
		{"a broken one, and another type", nil, [][]byte{begin, mirroring(bgpwrite.Notification(6, 2)), mirroring(update([]byte{33}))},
			after("mirror !'update':", "mirror 'error':'bad_NLRI:")},
	}
}

func TestOddAndOnceOpaqueValues(t *testing.T) { run(t, oddValueScenarios()) }

func manyPrefixes(n int) (nlri []byte) {
	for i := range n {
		nlri = append(nlri, 16, byte(1+i>>8), byte(i))
	}
	return nlri
}

func TestOneMessageCannotExpandWithoutLimit(t *testing.T) {
	communities := func(n int) []byte { return bgpwrite.Communities(make([]uint32, n)...) }
	withAttributes := func(attributes []byte, n int) []byte {
		return bgpwrite.Update(net1, join(update(nil)[23:], attributes), manyPrefixes(n))
	}
	junk := bmptlv.TLV{TLV: bmp.TLV{Type: 99, Value: make([]byte, 60_000)}}
	for name, c := range map[string]struct {
		message                             []byte
		announcements, withdrawals, refusal int
	}{
		"ordinary attributes": {monitoring(peer, withAttributes(communities(50), 15_000)), 15_000, 1, 0},
		"large attributes":    {monitoring(peer, withAttributes(communities(7000), 10_000)), 0, 1, 1},
		"empty attributes":    {monitoring(peer, withAttributes(bytes.Repeat([]byte{0xC0, 99, 0}, 500), 15_000)), 0, 1, 1},
		"a large TLV":         {monitoring4(peer, tlvs(bmptlv.D21).Update(bgpwrite.Withdraw(v4, manyPrefixes(10_000))).Raw(junk)), 0, 10_000, 1},
		"a large trailer":     {monitoring(peer, withAttributes(nil, 10_000), bmp.Text(99, string(junk.Value))), 0, 1, 1},
		"several UPDATEs":     {monitoring(peer, bytes.Repeat(withAttributes(communities(7000), 10_000), 3)), 0, 3, 1},
		"many bad UPDATEs":    {monitoring(peer, bytes.Repeat(bgpwrite.Withdraw(v4, []byte{33}), 30_000)), 0, 0, 1},
	} {
		r := newRig(t)
		r.play(hello, up(peer, 0, 0), c.message, announce(peer, prefixes("192.0.2.0/24")))
		lines, size, count := r.lines(), 0, map[string]int{}
		for _, line := range lines[:len(lines)-1] {
			size += len(line)
			head := line[:min(len(line), 700)]
			for _, word := range []string{string(event.Announce), `"withdraw"`, "limit of 32 MiB"} {
				if strings.Contains(head, word) {
					count[word]++
				}
			}
		}
		got := []int{count["announce"], count[`"withdraw"`], count["limit of 32 MiB"]}
		if want := []int{c.announcements, c.withdrawals, c.refusal}; !slices.Equal(got, want) || size > 70<<20 || !strings.Contains(lines[len(lines)-1], "192.0.2.0/24") {
			t.Errorf("%s: %v announcements, withdrawals and refusals in %d bytes, want %v", name, got, size, want)
		}
	}
}

func TestAMirrorEventStaysSmall(t *testing.T) {
	r := newRig(t)
	r.play(hello, mirroring(update(manyPrefixes(15_000))))
	if r.expect("router_up", "mirror first_4096_of_15000 '16.255.0.0/16' !'17.0.0.0/16'"); len(r.lines()[1]) > 1<<20 {
		t.Errorf("the event has %d bytes", len(r.lines()[1]))
	}
}
