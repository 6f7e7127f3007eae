package normalize

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
)

func TestLinkDelayFromBGPLS(t *testing.T) {
	tlv := func(kind int, value string) string { return fmt.Sprintf("%04x%04x%s", kind, len(value)/2, value) }
	const isis = "02" + "0000000000000000"
	ends := tlv(256, tlv(515, "000000000001")) + tlv(257, tlv(515, "000000000002"))
	link := tlv(2, isis+ends+tlv(259, "c6336401")+tlv(260, "c6336402"))
	const named = `"local_node":"0000.0000.0001","remote_node":"0000.0000.0002","local_ip":"198.51.100.1","remote_ip":"198.51.100.2"`
	delay := tlv(1114, "00001068") // 4,200 µs.

	for _, c := range []struct{ name, nlri, attribute, want string }{
		{"every figure", link, delay + tlv(1115, "00001004"+"00001324") + tlv(1116, "00000023") + tlv(1117, "000186a0"), // 100,000 × 0.000003 %.
			named + `,"delay_us":4200,"min_delay_us":4100,"max_delay_us":4900,"jitter_us":35,"loss_percent":0.3`},
		{"anomalous", link, tlv(1114, "80ffffff"), named + `,"delay_us":16777215,"anomalous":true`},
		{"no loss is a measurement", link, tlv(1117, "00000000"), named + `,"loss_percent":0`},
		{"for one application only", link, tlv(1122, "04000000"+"80000000") + tlv(1122, "04000000"+"10000000"+delay), named + `,"delay_us":4200`},
		{"router IDs name the ends", tlv(2, isis+ends), tlv(1029, strings.Repeat("20", 16)) + tlv(1028, "c0000201") + tlv(1030, "c0000202") + delay,
			`"local_node":"192.0.2.1","remote_node":"192.0.2.2","delay_us":4200`},
		{"a BGP peering over IPv6", tlv(2, isis+tlv(256, tlv(516, "c0000209"))+tlv(261, "20010db8"+strings.Repeat("00", 11)+"01")), delay,
			`"local_node":"192.0.2.9","local_ip":"2001:db8::1","delay_us":4200`},
		{"nothing measured", link, tlv(1092, "0000000a") + tlv(1116, "00000000"), ""},
		{"a malformed attribute", link, tlv(1114, "00"), ""},
		{"a node", tlv(1, isis+tlv(256, tlv(515, "000000000001"))), delay, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			// An extended-length attribute has the shape of a TLV.
			body, err := hex.DecodeString(tlv(0, tlv(0x900E, "400447"+"04c0000201"+"00"+c.nlri)+tlv(0x901D, c.attribute)))
			var u bgpparse.Update
			if err != nil || u.Decode(body, false) != nil {
				t.Fatalf("bad test message %x (%v)", body, err)
			}
			var n bgpparse.NLRI
			if r := u.Blocks[0].Reader(false); !r.Next(&n) {
				t.Fatal(r.Err())
			}
			want := "null"
			if c.want != "" {
				want = `{"source":"bgp-ls",` + c.want + "}"
			}
			if got, err := json.Marshal(linkDelay(n.Detail, u.Attributes.LinkState)); err != nil || string(got) != want {
				t.Errorf("error %v\n got %s\nwant %s", err, got, want)
			}
		})
	}
}
