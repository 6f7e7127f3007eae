package bmptlv_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
)

// update withdraws three /8s.
const update = "ffffffffffffffffffffffffffffffff 001d 02 0006 0801 0802 0803 0000"

// wire reads hexadecimal in which U stands for an index of 0 and the UPDATE.
func wire(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(strings.ReplaceAll(s, "U", "001d 0000"+update)), ""))
	if err != nil {
		panic(err)
	}
	return b
}

func Example() {
	b := bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: bmptlv.D21}}
	body, _ := b.Sequence(7).Timestamp(0, bmptlv.Export, time.Unix(1790000000, 0)).Update(wire(update)).Bytes()

	var detector bmptlv.Detector
	var m bmptlv.Message
	scheme := detector.Observe(body, 0, bmptlv.Numbering{})
	err := m.DecodeRouteMonitoring(body, 0, bmptlv.Numbering{Scheme: scheme})
	fmt.Println(scheme, m.Sequence, m.Times[bmptlv.Export], err)
	// Output: d21 7 1790000000000000 <nil>
}

// describe lists what was decoded for an Adj-RIB-In message with three NLRI.
func describe(m *bmptlv.Message) (s string) {
	note := func(a bmptlv.Annotation) (s string) {
		if a.Table != nil {
			s += " table=" + string(a.Table)
		}
		for kind, micros := range a.Times {
			if micros != 0 {
				s += fmt.Sprintf(" time%d=%d", kind, micros)
			}
		}
		if a.Status != 0 {
			s += " " + strings.Join(a.Status.AppendNames(nil), "+") + "/" + a.Reason.String()
		}
		return s
	}
	if m.HasSequence {
		s += fmt.Sprint(" seq=", m.Sequence)
	}
	s += note(m.Annotation)
	for i, a := range m.PerRoute(3) {
		if own := strings.TrimPrefix(note(a), note(m.Annotation)); own != "" {
			s += fmt.Sprintf(" #%d:%s", i+1, own)
		}
	}
	if named, withIDs := m.AddPath(bmp.PeerGlobal, 0); named != 0 {
		s += fmt.Sprint(" ids=", withIDs.Has(bgpparse.IPv4Unicast))
	}
	for _, t := range m.Unknown {
		s += fmt.Sprintf(" raw(%d,%d,%x)", t.Enterprise, t.Type, t.Value)
	}
	return strings.TrimSpace(s)
}

// The bytes are written from the drafts' tables of code points, not by the Builder.
var messages = []struct {
	name   string
	flags  bmp.Flags
	body   string
	scheme bmptlv.Scheme
	want   string
}{
	{"early", 0, update + "0000 0006 0002 00000002", bmptlv.Early, "#2: best/"},
	{"ws44", 0, "0003 0002 0000 7631  0004 U  0005 0006 0000 0009 0001 0003  0009 0004 0009 00000010  0006 0001 0000 01",
		bmptlv.WS44, "table=v1 #1: backup/ #3: backup/ ids=true"},
	{"d15", 0, "0000 0006 0000 8001 0001 0002  0001 0005 0000 00 0001 01 01  0002 U  0003 0002 0000 7631  0004 0004 8001 00000008",
		bmptlv.D15, "table=v1 #1: primary/ #2: primary/ ids=true"},
	{"d17", 0, "0001 U  0004 0005 0000 45 0001 01 01  0005 0006 0003 00000004 0003", bmptlv.D17, "#3: not-selected/local-pref ids=true"},
	{"d19", 0, "0002 0004 8001 0001 0002  0003 0006 0000 676c6f62616c  0004 U  0005 0004 0001 0000008a",
		bmptlv.D19, "table=global #1: best+primary+add-path/"},
	{"d19, sending path IDs only", 0, "0001 0006 0000 4504 0001 01 02  0004 U", bmptlv.D19, "ids=false"},
	{"d20", 0, "0001 0008 0000 0000000000000009  0003 0009 0000 00 00000002 00000003  0003 0009 0002 03 00000004 00000000" +
		"0005 0004 0000 626c7565  0005 0004 0001 00000002  0007 U",
		bmptlv.D20, "seq=9 table=blue time0=2000003 #1: best/ #2: time3=4000000"},
	{"d21", 0, "0001 0004 8002 0002 0003  0002 0002 0000 7631  0003 0006 0000 4504 0001 01 03  0004 U" +
		"0005 0008 0000 0000000100000000  0005 0004 8002 00000001  0007 0005 0000 02 00000009",
		bmptlv.D21, "seq=4294967296 table=v1 time1=9000000 #2: invalid/ #3: invalid/ ids=true"},
	{"d21 by its sequence number alone", 0, "0004 U  0005 0008 0000 0000000000000000", bmptlv.D21, "seq=0"},
	{"d21 by its flags alone", bmp.FlagExtended, "0004 U  0006 0001 0000 01", bmptlv.D21, ""},
	{"the UPDATE alone proves nothing", 0, "0004 U", bmptlv.Auto, ""},
	{"enterprise and unknown TLVs", 0, "8004 0005 0000 00000009 aa  0004 U  0063 0001 0000 bb", bmptlv.Auto, "raw(9,4,aa) raw(0,99,bb)"},
	{"an index out of range", 0, "0001 U  0005 0004 0004 00000002", bmptlv.D17, "raw(0,5,00000002)"},
	{"an unknown kind of time, and a zero time", 0, "0007 U  0003 0005 0000 09 00000001  0003 0005 0000 01 00000000",
		bmptlv.D20, "raw(0,3,0900000001) raw(0,3,0100000000)"},
}

func TestSchemes(t *testing.T) {
	for _, c := range messages {
		var d bmptlv.Detector
		var m bmptlv.Message
		scheme := d.Observe(wire(c.body), c.flags, bmptlv.Numbering{})
		err := m.DecodeRouteMonitoring(wire(c.body), c.flags, bmptlv.Numbering{Scheme: scheme})
		if got := describe(&m); err != nil || d.Scheme() != c.scheme || got != c.want || !bytes.Equal(m.Update, wire(update)) {
			t.Errorf("%s: scheme %s, error %v\n got %s\nwant %s", c.name, d.Scheme(), err, got, c.want)
		}
	}
}

func TestVerdictIsRemembered(t *testing.T) {
	var d bmptlv.Detector
	for _, step := range []struct {
		body string
		want bmptlv.Scheme
	}{
		{"0001 0006 0000 4504 0001 01 02  0004 U", bmptlv.D19},
		{"0004 U  0007 0005 0000 02 00000009", bmptlv.D19}, // Alone, this would be d21.
		{"0004 0100", bmptlv.D19},
		{"0007 U", bmptlv.D20},
	} {
		if got := d.Observe(wire(step.body), 0, bmptlv.Numbering{}); got != step.want {
			t.Errorf("%s: %s, want %s", step.body, got, step.want)
		}
	}
}

func TestCodesSetByNumber(t *testing.T) {
	var m bmptlv.Message
	body := wire("0004 U  0064 0008 0000 0000000000000005  0065 0009 0000 02 00000001 00000000  0005 0008 0000 0000000000000006")
	err := m.DecodeRouteMonitoring(body, 0, bmptlv.Numbering{Scheme: bmptlv.D21, Sequence: 100, Timestamp: 101})
	if got := describe(&m); err != nil || got != "seq=5 time1=1000000 raw(0,5,0000000000000006)" {
		t.Errorf("%s, %v", got, err)
	}
}

func TestErrors(t *testing.T) {
	for body, want := range map[string]string{
		"0004 U  0004 U":            "more than one",
		"0003 0001 0000 61":         "no BGP Message",
		"0004 U  0003 0009 0000 61": "byte 35 of the TLVs: TLV 3 has 1 of 9 bytes",
	} {
		err := new(bmptlv.Message).DecodeRouteMonitoring(wire(body), 0, bmptlv.Numbering{Scheme: bmptlv.D19})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", body, err, want)
		}
	}
}

func TestFlagsReplaceTheHeaderOnlyWithX(t *testing.T) {
	var m bmptlv.Message
	if err := m.DecodeRouteMonitoring(wire("0004 U  0006 0001 0000 79"), 0, bmptlv.Numbering{Scheme: bmptlv.D21}); err != nil {
		t.Fatal(err)
	}
	for header, want := range map[bmp.PeerHeader]bmp.Flags{
		{Flags: 0x80}:                       0x80,
		{Flags: 0x81}:                       0x71,
		{Flags: 0x01, Type: bmp.PeerLocRIB}: bmp.FlagFiltered,
	} {
		if got, ok := m.Flags(&header); got != want || !ok {
			t.Errorf("header %#x: %#x, want %#x", header.Flags, got, want)
		}
	}
}

func TestBuilder(t *testing.T) {
	b := bmptlv.Builder{Numbering: bmptlv.Numbering{Scheme: bmptlv.D19}}
	got, err := b.Group(0x8001, 1, 2).Table("global").Update(wire(update)).Marking(1, 0x8a, 0).Bytes()
	if want := wire(messages[4].body); err != nil || !bytes.Equal(got, want) {
		t.Errorf("built %x, %v\n want %x", got, err, want)
	}
	if _, err := b.Sequence(1).Bytes(); err == nil {
		t.Error("d19 got a Sequence Number")
	}
}

func TestSplitStats(t *testing.T) {
	for body, want := range map[string]string{
		"00000001 0000 0004 00000007":            "000000010000000400000007 ",
		"0001 0004 00000000  0001 0001 aa":       "00000000 00010001aa",
		"0005 0001 aa  0001 0004 00000000  0007": "00000000 00050001aa0007",
	} {
		if stats, tlvs, err := bmptlv.SplitStats(wire(body)); err != nil || fmt.Sprintf("%x %x", stats, tlvs) != want {
			t.Errorf("%s: %x %x %v", body, stats, tlvs, err)
		}
	}
}

// FuzzMessage checks that no input panics, and that a used Message decodes as a new one does.
func FuzzMessage(f *testing.F) {
	for _, c := range messages {
		f.Add(wire(c.body), uint8(c.scheme), uint8(c.flags), uint16(0))
	}
	f.Fuzz(func(t *testing.T, body []byte, scheme, flags uint8, code uint16) {
		n := bmptlv.Numbering{Scheme: bmptlv.Scheme(scheme % 9), Timestamp: code}
		var used, fresh bmptlv.Message
		_ = used.DecodeRouteMonitoring(wire(messages[7].body), 0, bmptlv.Numbering{})
		describe(&used)
		usedErr, freshErr := used.DecodeRouteMonitoring(body, bmp.Flags(flags), n), fresh.DecodeRouteMonitoring(body, bmp.Flags(flags), n)
		if a, b := fmt.Sprint(describe(&used), usedErr), fmt.Sprint(describe(&fresh), freshErr); a != b {
			t.Errorf("used: %s\nfresh: %s", a, b)
		}
		if _, tlvs, err := bmptlv.SplitStats(body); err == nil {
			plain, _, _ := bmp.CutTLV(tlvs, 4)
			fresh.Take(plain, bmp.TypeStats, n)
		}
	})
}
