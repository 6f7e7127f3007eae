package bgpparse_test

import (
	"fmt"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
)

const rd = " 0000 fbf0 00000001 " // 64496:1

func TestUpdateFraming(t *testing.T) {
	v6 := bgpparse.IPv6Unicast
	for _, c := range []struct{ name, body, blocks, endOfRIB, err string }{
		{name: "all four lists", body: "{08 0a} {" + unreach(v6, "00") + reach(v6, "2001:db8::1", "00") + "40 03 [192.0.2.1]} 00",
			blocks: "-ipv4-unicast -ipv6-unicast +ipv6-unicast +ipv4-unicast"},
		{name: "IPv4 End-of-RIB", body: "{} {}", endOfRIB: "ipv4-unicast"},
		{name: "EVPN End-of-RIB", body: "{} {" + unreach(bgpparse.EVPN, "") + "}", endOfRIB: "evpn"},
		{name: "an empty MP_UNREACH beside routes", body: "{} {" + unreach(v6, "") + "} 08 0a", blocks: "+ipv4-unicast"},
		{name: "attributes alone", body: "{} {40 01 [00]}"},
		{name: "empty", err: "withdrawn routes overrun"},
		{name: "withdrawn routes overrun", body: "0005 08 0a", err: "withdrawn routes overrun"},
		{name: "attributes overrun", body: "{} 0009 40 01 [00]", err: "path attributes overrun"},
		{name: "MP_REACH overruns", body: "{} {40 01 [00] 80 0e 20 0002} 08 0a", err: "attribute 14 at byte 4 overruns"},
		{name: "an overrun may hide the routes", body: "{} {c0 08 20 0002}", err: "attribute 8 at byte 0 overruns"},
		{name: "the next hop overruns", body: "{} {80 0e [0002 01 10 2001]}", err: "too short for its next hop"},
		{name: "MP_UNREACH without a family", body: "{} {80 0f [0002]}", err: "no address family"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var u bgpparse.Update
			err := u.Decode(wire(c.body), false)
			if wantError(t, err, c.err); err != nil {
				return
			}
			var blocks []string
			for _, b := range u.Blocks {
				blocks = append(blocks, map[bool]string{false: "+", true: "-"}[b.Withdraw]+b.Family.String())
			}
			equal(t, "blocks", strings.Join(blocks, " "), c.blocks)
			if u.EndOfRIB != 0 || c.endOfRIB != "" {
				equal(t, "End-of-RIB", u.EndOfRIB.String(), c.endOfRIB)
			}
		})
	}
}

func TestNextHopGoesByLength(t *testing.T) {
	const zeroRD = " 0000000000000000 "
	for _, c := range []struct {
		family        bgpparse.Family
		nextHop, want string
	}{
		{bgpparse.IPv4Unicast, "192.0.2.1", "[192.0.2.1,] null"},
		{bgpparse.IPv4Unicast, "2001:db8::1", "[2001:db8::1,] null"},
		{bgpparse.IPv6Labeled, "::ffff:192.0.2.1", "[::ffff:192.0.2.1,] null"},
		{bgpparse.IPv6Unicast, "2001:db8::1 fe80::1", "[2001:db8::1,fe80::1] null"},
		{bgpparse.IPv4VPN, zeroRD + "192.0.2.1", "[192.0.2.1,] null"},
		{bgpparse.IPv4VPN, zeroRD + "2001:db8::1", "[2001:db8::1,] null"},
		{bgpparse.IPv6VPN, zeroRD + "2001:db8::1" + zeroRD + "fe80::1", "[2001:db8::1,fe80::1] null"},
		{bgpparse.IPv4VPN, "2001:db8::1", "[2001:db8::1,] [next_hop_without_rd]"},
		{bgpparse.IPv4Unicast, "", "[,] [next_hop_empty]"},
		{bgpparse.IPv4VPN, zeroRD, "[,] [next_hop_empty]"},
		{bgpparse.IPv4FlowSpec, "", "[,] null"},
		{bgpparse.IPv6Unicast, "0102030405", "[,] [next_hop_malformed]"},
	} {
		u := decode(t, wire("{} {"+reach(c.family, c.nextHop, "00")+"}"), false)
		b := u.Blocks[0]
		got := fmt.Sprintf("[%s,%s] %s", compact(b.NextHop), compact(b.LinkLocal), compact(u.Quirks))
		equal(t, fmt.Sprintf("%s with %q", c.family, c.nextHop), got, c.want)
	}
	u := decode(t, wire("{} {"+reach(bgpparse.IPv6Unicast, "0102030405", "00")+"}"), false)
	equal(t, "what is kept of a malformed one", compact(u.Attributes.Unknown), "[{code:14,flags:144,value:000201050102030405}]")
}

func TestPrefixesAndLabels(t *testing.T) {
	const announce, withdraw = false, true
	labeled, vpn := bgpparse.IPv4Labeled, bgpparse.IPv4VPN
	for _, c := range []struct {
		name            string
		family          bgpparse.Family
		withdraw        bool
		nlri, want, err string
	}{
		{"a default route first", bgpparse.IPv4Unicast, announce, "00  08 0a  20 c0000201", "0.0.0.0/0; 10.0.0.0/8; 192.0.2.1/32", ""},
		{"host bits", bgpparse.IPv4Multicast, announce, "19 c00002ff", "192.0.2.128/25 prefix_host_bits", ""},
		{"IPv6", bgpparse.IPv6Unicast, withdraw, "21 20010db880  80 2001:db8::1", "2001:db8:8000::/33; 2001:db8::1/128", ""},
		{"too long", bgpparse.IPv4Unicast, announce, "08 0a  21 c000020100", "10.0.0.0/8", "ipv4-unicast NLRI at byte 2 of 8: prefix length 33"},
		{"cut short", bgpparse.IPv6Unicast, announce, "30 2001", "", "cut short"},
		{"one label", labeled, announce, "30 000641 c00002", "192.0.2.0/24 [100]", ""},
		{"a stack", labeled, announce, "48 000640 fffff1 c00002", "192.0.2.0/24 [100 1048575]", ""},
		{"explicit null on top", labeled, announce, "48 000000 000641 c00002", "192.0.2.0/24 [0 100]", ""},
		{"no bottom of stack", labeled, announce, "30 000640 c00002", "192.0.2.0/24 [100] label_stack", ""},
		{"withdrawal 0x800000", labeled, withdraw, "38 800000 c0000301", "192.0.3.1/32", ""},
		{"withdrawal 0x000000", labeled, withdraw, "30 000000 c00003", "192.0.3.0/24", ""},
		{"withdrawal 0xFFFFF1", vpn, withdraw, "70 fffff1" + rd + "c00002", "192.0.2.0/24 64496:1", ""},
		{"a withdrawal repeats the stack", labeled, withdraw, "48 000640 000651 c00002", "192.0.2.0/24 label_stack", ""},
		{"a VPN withdrawal repeats the stack", bgpparse.IPv6VPN, withdraw, "90 000640 000651" + rd + "20010db8", "2001:db8::/32 64496:1 label_stack", ""},
		{"RD of type 1", vpn, announce, "58 000641 0001 192.0.2.1 0007", "0.0.0.0/0 192.0.2.1:7 [100]", ""},
		{"RD of type 2", vpn, announce, "60 000641 0002 fa56ea00 0007 0a", "10.0.0.0/8 4200000000:7 [100]", ""},
		{"RD of an unknown type", vpn, announce, "60 000641 0009 000000000001 0a", "10.0.0.0/8 0x0009000000000001 [100] rd_type_unassigned", ""},
		{"no room for an RD", vpn, announce, "30 000641 c00002", "", "length 48 does not fit"},
		{"no room for a label", labeled, announce, "00", "", "length 0 does not fit"},
	} {
		t.Run(c.name, func(t *testing.T) {
			list, err := readBlock(&bgpparse.Block{Family: c.family, Withdraw: c.withdraw, Data: wire(c.nlri)}, false)
			wantError(t, err, c.err)
			var got []string
			for _, n := range list {
				text := n.Prefix.String()
				if n.HasRD {
					text += " " + n.RD.String()
				}
				if len(n.Labels) > 0 {
					text += fmt.Sprint(" ", n.Labels.AppendValues(nil))
				}
				got = append(got, strings.TrimSpace(text+" "+string(n.Quirk)))
			}
			equal(t, "routes", strings.Join(got, "; "), c.want)
		})
	}
}

func TestPathIDs(t *testing.T) {
	block := bgpparse.Block{Family: bgpparse.IPv4Unicast, Data: wire("00000000 00  fffffffe 18 c00002  00000001")}
	list, err := readBlock(&block, true)
	wantError(t, err, "at byte 13 of 17: it is cut short")
	equal(t, "routes", fmt.Sprint(list[0].PathID, list[0].Prefix, list[1].PathID, list[1].Prefix), "0 0.0.0.0/0 4294967294 192.0.2.0/24")
}

func TestDecodeForgetsTheLastUpdate(t *testing.T) {
	u := decode(t, bodyOf(everyAttribute()), false)
	wantError(t, u.Decode(wire("{08 0a} {}"), false), "")
	if got := attributesOf(&u.Attributes); !got.equal(&attributeView{}) || len(u.Blocks) != 1 {
		t.Errorf("left over: %+v, %d blocks", got, len(u.Blocks))
	}
	a := &u.Attributes
	if a.PMSITunnel != nil || a.TunnelEncap != nil || a.PrefixSID != nil || a.LinkState != nil {
		t.Errorf("left over: %+v", a)
	}
}

func TestPrefixFamiliesDoNotAllocate(t *testing.T) {
	const attributes = `40 01 [00]  40 02 [02 02 0000fbf0 0000fbf1]  80 04 [00000001]  c0 08 [fbf00001]
		c0 10 [0002 fbf0 00000001]  c0 20 [0000fbf0 00000001 00000002]  80 0a [192.0.2.9]  c0 63 [01] `
	for family, nlri := range map[bgpparse.Family]string{
		bgpparse.IPv4Unicast: "18 c00002", bgpparse.IPv6Unicast: "20 20010db8",
		bgpparse.IPv4Multicast: "18 c00002", bgpparse.IPv6Multicast: "20 20010db8",
		bgpparse.IPv4Labeled: "30 000641 c00002", bgpparse.IPv6Labeled: "38 000641 20010db8",
		bgpparse.IPv4VPN: "70 000641" + rd + "c00002", bgpparse.IPv6VPN: "78 000641" + rd + "20010db8",
	} {
		list := strings.Repeat(" 00000007 "+nlri, 50)
		body := wire("{} {" + attributes + reach(family, "2001:db8::1", list) + unreach(family, list) + "}")
		u, routes := decode(t, body, false), 0
		allocations := testing.AllocsPerRun(10, func() {
			if routes = 0; u.Decode(body, false) != nil {
				return
			}
			var n bgpparse.NLRI
			for i := range u.Blocks {
				for r := u.Blocks[i].Reader(true); r.Next(&n); {
					routes++
				}
			}
		})
		equal(t, family.String()+" routes", routes, 100)
		equal(t, family.String()+" allocations", allocations, 0)
	}
}
