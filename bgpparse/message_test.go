package bgpparse_test

import (
	"fmt"
	"testing"

	"bmpcollector/bgpparse"
)

func TestSplit(t *testing.T) {
	for _, c := range []struct{ name, message, want, err string }{
		{"keepalive", marker + "0013 04", "keepalive  ", ""},
		{"a second PDU follows", marker + "0017 02 00000000 ffff", "update 00000000 ffff", ""},
		{"unknown type", marker + "0013 09", "type-9  ", ""},
		{"short header", marker + "0013", "", "cut short"},
		{"bad marker", "fe" + marker[2:] + "0013 04", "", "marker"},
		{"length below the header's", marker + "0012 04", "", "length is 18"},
		{"length above the input's", marker + "0015 03 06", "", "21, but 20 bytes"},
	} {
		t.Run(c.name, func(t *testing.T) {
			kind, body, rest, err := bgpparse.Split(wire(c.message))
			if wantError(t, err, c.err); err == nil {
				equal(t, "parts", fmt.Sprintf("%s %x %x", kind, body, rest), c.want)
			}
		})
	}
}

func TestSplitTakesExtendedMessages(t *testing.T) {
	_, body, _, err := bgpparse.Split(append(wire(marker+"ffff 02"), make([]byte, 65535-19)...))
	wantError(t, err, "")
	equal(t, "body length", len(body), 65535-19)
}

func TestParseOpen(t *testing.T) {
	const fixed = "04 fbf0 005a 192.0.2.1 " // Version 4, AS 64496, hold time 90, BGP ID.
	for _, c := range []struct{ name, body, want, err string }{
		{"no parameters", fixed + "[]", "{64496 90 192.0.2.1 []}", ""},
		{"several parameters of several capabilities", `04 5ba0 00b4 192.0.2.1 [ # AS_TRANS
			02 [01 [0002 00 01] 02 []]  # multiprotocol, route refresh
			01 [aabb]                   # not a capability
			02 [41 [fa56ea00]           # 4-byte AS
			    45 [0001 01 01  0019 46 03] 40 [0078] c8 [01]]]`,
			"{4200000000 180 192.0.2.1 [multiprotocol:ipv6-unicast route-refresh four-octet-as:4200000000 " +
				"add-path:ipv4-unicast=receive,evpn=both graceful-restart:0078 capability-200:01]}", ""},
		{"extended parameters, RFC 9072", fixed + "ff ff {02 {06 [] 41 [00010000]}}",
			"{65536 90 192.0.2.1 [extended-message four-octet-as:65536]}", ""},
		{"extended, with another length than 255", fixed + "01 ff {02 {02 []}}", "{64496 90 192.0.2.1 [route-refresh]}", ""},
		{"255 bytes of plain parameters", fixed + fmt.Sprintf("[01 [%0498d] 02 [02 []]]", 0), "{64496 90 192.0.2.1 [route-refresh]}", ""},
		{"a capability overruns", fixed + "[02 [02 [] 41 04 0001]]", "{64496 90 192.0.2.1 [route-refresh]}", "overruns"},
		{"the parameters overrun", fixed + "09 02", "{64496 90 192.0.2.1 []}", "overruns"},
		{"a bare header", "", "{0 0 invalid IP []}", "0 bytes is cut short"},
	} {
		t.Run(c.name, func(t *testing.T) {
			open, err := bgpparse.ParseOpen(wire(c.body))
			wantError(t, err, c.err)
			equal(t, "OPEN", fmt.Sprint(open), c.want)
		})
	}
}

func TestAddPathCapability(t *testing.T) {
	value := wire("0001 01 01  0002 01 02  0001 80 03  0001 04 00  0063 63 03")
	receive, send := bgpparse.Capability{Code: 69, Value: value}.AddPath()
	equal(t, "receive", fmt.Sprint(receive.List()), "[ipv4-unicast ipv4-vpn]")
	equal(t, "send", fmt.Sprint(send.List()), "[ipv6-unicast ipv4-vpn]")
	receive, send = bgpparse.Capability{Code: 8, Value: value}.AddPath()
	equal(t, "another capability", receive|send, 0)
}

func TestNotification(t *testing.T) {
	for _, c := range []struct {
		body, text, message string
		malformed           bool
	}{
		{body: "04 00", text: "hold timer expired"},
		{body: "02 0b", text: "OPEN message error: role mismatch"},
		{body: "03 0b", text: "UPDATE message error: malformed AS_PATH"},
		{body: "03 07", text: "UPDATE message error: subcode 7"},
		{body: "06 01 0001 01 000003e8", text: "cease: maximum number of prefixes reached"},
		{body: "06 0a", text: "cease: BFD down"},
		{body: "63 01", text: "error 99: subcode 1"},
		{body: "06 02", text: "cease: administrative shutdown"},
		{body: "06 02 ['upgrade]", text: "cease: administrative shutdown", message: "upgrade"},
		{body: "06 04 ['a ff]", text: "cease: administrative reset", message: "a\xff"},
		{body: "06 02 40 'cut", text: "cease: administrative shutdown", message: "cut", malformed: true},
		{body: "06 09 06 02 ['inner]", text: "cease: hard reset (cease: administrative shutdown)", message: "inner"},
		{body: "06 09 06 09 06 02", text: "cease: hard reset (cease: hard reset)"},
		{body: "06 09 06", text: "cease: hard reset"},
	} {
		t.Run(c.body, func(t *testing.T) {
			n := must(bgpparse.ParseNotification(wire(c.body)))
			message, wellFormed := n.ShutdownMessage()
			equal(t, "text", n.String(), c.text)
			equal(t, "message", string(message), c.message)
			equal(t, "well formed", wellFormed, !c.malformed)
		})
	}
	_, err := bgpparse.ParseNotification([]byte{6})
	wantError(t, err, "no error code")
}

func TestFamilyText(t *testing.T) {
	for _, f := range append(bgpparse.AllFamilies.List(), bgpparse.NewFamily(25, 134)) {
		var back bgpparse.Family
		wantError(t, back.UnmarshalText(must(f.MarshalText())), "")
		equal(t, "family", back, f)
	}
	equal(t, "unnamed", bgpparse.NewFamily(25, 134).String(), "afi-25-safi-134")
	for _, text := range []string{"", "ipv5-unicast", "afi-1-safi-256", "afi-1-safi-1x"} {
		wantError(t, new(bgpparse.Family).UnmarshalText([]byte(text)), "unknown address family")
	}
}

// Journals store family sets, so the bits may never move.
func TestFamilySetBitsAreFixed(t *testing.T) {
	const want = "[ipv4-unicast ipv6-unicast ipv4-multicast ipv6-multicast ipv4-labeled ipv6-labeled ipv4-vpn ipv6-vpn " +
		"ipv4-mvpn ipv6-mvpn ipv4-flowspec ipv6-flowspec ipv4-srpolicy ipv6-srpolicy evpn vpls rtc bgp-ls]"
	var got []bgpparse.Family
	for bit := range 18 {
		got = append(got, bgpparse.FamilySet(1<<bit).List()...)
	}
	equal(t, "families by bit", fmt.Sprint(got), want)
}
