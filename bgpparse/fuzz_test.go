package bgpparse_test

import (
	"bytes"
	"encoding/json"
	"slices"
	"testing"
	"unicode/utf8"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/bgpparse"
)

// FuzzParse reads its input as each kind of message body. Beyond not
// panicking, whatever decodes must make JSON, leave the input alone, and give
// a route the same key whether it is announced or withdrawn.
func FuzzParse(f *testing.F) {
	f.Add(bodyOf(everyAttribute()))
	for _, a := range []attribute{policyAttribute, linkAttribute} {
		f.Add(bodyOf(gobgp.NewBGPUpdateMessage(nil, []attribute{a}, nil)))
	}
	for _, c := range detailCases {
		f.Add(wire("{} {" + reach(c.family, "192.0.2.1", c.nlri) + "}"))
	}
	f.Add(wire("{} {" + reach(bgpparse.IPv6VPN, "2001:db8::1 fe80::1", "90 000640 000651"+rd+"20010db8") + "}"))
	f.Add(withAttributes("40 02 [03 01 fc00 02 02 5ba0 5ba0] c0 07 [5ba0 192.0.2.2] c0 11 [02 01 00010000] c0 12 [00010001 192.0.2.4]"))
	f.Add(wire("04 5ba0 00b4 192.0.2.1 ff ff {02 {41 [00010000] 45 [0001 01 03]}}"))
	for _, c := range reportedCases {
		f.Add(withAttributes(c.attribute))
	}
	f.Add(withAttributes("c0 80 [0000fc00 40 01 [00] 40 02 [02 01 0000fc01] c0 10 [0004 fde9 00bebc20]]"))
	for _, c := range sidCases {
		f.Add(wire("{} {" + c.attributes + reach(c.family, "2001:db8::1", c.nlri) + "}"))
	}
	f.Add(wire("06 09 06 02 ['text]"))
	f.Add(wire(marker + "0013 04"))

	f.Fuzz(func(t *testing.T, input []byte) {
		data := bytes.Clone(input)
		if _, body, rest, err := bgpparse.Split(data); err == nil {
			equal(t, "bytes after Split", 19+len(body)+len(rest), len(data))
		}
		open, _ := bgpparse.ParseOpen(data)
		for _, c := range open.Capabilities {
			c.AddPath()
			c.MultipleLabels()
			checkText(t, c.String())
		}
		if n, err := bgpparse.ParseNotification(data); err == nil {
			n.ShutdownMessage()
			checkText(t, n.String())
		}
		var u bgpparse.Update
		for _, as2 := range []bool{false, true} {
			if u.Decode(data, as2) == nil {
				checkAttributes(t, &u.Attributes)
				for _, block := range u.Blocks {
					checkBlock(t, &u.Attributes, block, as2) // The flag doubles for ADD-PATH, to try both.
				}
			}
		}
		equal(t, "the input is unchanged", bytes.Equal(data, input), true)
	})
}

func checkText(t *testing.T, text string) {
	if text == "" || !utf8.ValidString(text) {
		t.Errorf("bad text %q", text)
	}
}

func checkAttributes(t *testing.T, a *bgpparse.Attributes) {
	if _, err := json.Marshal(a); err != nil {
		t.Errorf("attributes make no JSON: %v", err)
	}
	a.ASPath.OriginASN()
	equal(t, "the path is empty", a.ASPath.String() == "", len(a.ASPath.ASNs) == 0)
	for _, c := range a.ExtCommunities {
		checkText(t, c.String())
	}
}

func checkBlock(t *testing.T, a *bgpparse.Attributes, block bgpparse.Block, addPath bool) {
	block.Withdraw = false
	announced, _ := readBlock(&block, addPath)
	block.Withdraw = true
	withdrawn, _ := readBlock(&block, addPath)
	legacy := block.ReaderFor(bgpparse.Encoding{AddPath: addPath, Legacy: true})
	for n := (bgpparse.NLRI{}); legacy.Next(&n); {
		equal(t, "legacy prefix", n.Prefix, n.Prefix.Masked())
	}
	for _, n := range announced {
		// A withdrawal may be sound where its announcement is not, so they need not pair up.
		i := slices.IndexFunc(withdrawn, func(w bgpparse.NLRI) bool { return w.Key == n.Key })
		if i < 0 {
			t.Fatalf("%q can be announced but not withdrawn", n.Key)
		}
		withdrawn = withdrawn[i+1:]
		a.SRv6SID(&n)
		equal(t, "prefix", n.Prefix, n.Prefix.Masked())
		if n.Detail == nil {
			equal(t, "a route without detail has a prefix", n.Prefix.IsValid(), true)
			continue
		}
		checkText(t, n.Key)
		text, err := json.Marshal(n.Detail)
		if err == nil {
			err = json.Unmarshal(text, bgpparse.NewDetail(block.Family))
		}
		wantError(t, err, "")
	}
}
