package tsvector

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

func date(s string) time.Time {
	t, err := time.Parse(time.DateTime, s)
	if err != nil {
		panic(err)
	}
	return t
}

var (
	id4 = netip.MustParseAddr("192.0.2.1")
	id6 = netip.MustParseAddr("2001:db8::1")
)

// The bytes are laid out by hand from the drafts' diagrams. 0x5e0be100 is
// 2020-01-01 in Unix seconds, and 0xe1b65f80 is the same day in NTP seconds.
var wireCases = []struct {
	name, wire string
	want       Vector
}{
	{"02 with every entry type", `
		5e0be100 000003e8  5e0be100 000f423f  0000fde8 80 02 01 c0000201
		00000000 00000000  00000000 00000000  0000fde8 00 00 03
		5e0be101 00000000  5e0be102 00000000  fa56ea00 80 03 00
		ffffffff 00000001  00000000 00000000  0000fde9 00 10 02 20010db8000000000000000000000001`,
		Vector{Entries: []Entry{
			{ASN: 65000, RouterID: id4, Synced: true, Stratum: 2,
				Received: date("2020-01-01 00:00:00.001"), Sent: date("2020-01-01 00:00:00.999999")},
			{Kind: StaleIndicator, ASN: 65000},
			{Kind: Summary, ASN: 4200000000, Synced: true, Stratum: 3,
				Received: date("2020-01-01 00:00:01"), Sent: date("2020-01-01 00:00:02")},
			{ASN: 65001, RouterID: id6, Stratum: 16, Received: date("2106-02-07 06:28:15.000001")},
		}}},
	{"00 from a 2-byte AS, with every entry form", `01 fde8
		e1b65f80 80000000  10 02 fde8     c0000201
		e1b65f81 40000000  c0 10 fa56ea00 20010db8000000000000000000000001
		e1b65f82 00000000  30 01 fde9`,
		Vector{Format: Draft00, OriginatorASN: 65000, Entries: []Entry{
			{ASN: 65000, RouterID: id4, Synced: true, Stratum: 2, Received: date("2020-01-01 00:00:00.5")},
			{ASN: 4200000000, RouterID: id6, Stratum: 16, Received: date("2020-01-01 00:00:01.25")},
			{Kind: Summary, ASN: 65001, Synced: true, Stratum: 1, Received: date("2020-01-01 00:00:02")},
		}}},
	{"00 from a 4-byte AS, time unknown", `02 fa56ea00  00000000 00000000 20 00 fde8`,
		Vector{Format: Draft00, OriginatorASN: 4200000000, Entries: []Entry{{Kind: Summary, ASN: 65000}}}},
	{"00 from IPv4, across the NTP wrap", `03 c0000201
		ffffffff 00000000 20 00 0001   00000000 00000001 20 00 0002   00000001 00000000 20 00 0003`,
		Vector{Format: Draft00, OriginatorID: id4, Entries: []Entry{
			{Kind: Summary, ASN: 1, Received: date("2036-02-07 06:28:15")},
			{Kind: Summary, ASN: 2, Received: date("2036-02-07 06:28:16")},
			{Kind: Summary, ASN: 3, Received: date("2036-02-07 06:28:17")},
		}}},
	{"00 from IPv6, with an inexact fraction", `04 20010db8000000000000000000000001  e1b65f80 19999999 20 00 0001`,
		Vector{Format: Draft00, OriginatorID: id6, Entries: []Entry{
			{Kind: Summary, ASN: 1, Received: date("2020-01-01 00:00:00.1")},
		}}},
}

func TestWireFormats(t *testing.T) {
	for _, c := range wireCases {
		t.Run(c.name, func(t *testing.T) {
			got, err := Parse(unhex(c.wire))
			if err != nil || !reflect.DeepEqual(got, c.want) {
				t.Errorf("Parse = %+v, %v\nwant %+v", got, err, c.want)
			}
			// A leading 1 would mean -00 if the encoder mistook it for its own.
			wire, err := c.want.AppendBinary([]byte{1})
			if want := unhex("01" + c.wire); err != nil || !bytes.Equal(wire, want) {
				t.Errorf("AppendBinary = %x, %v\nwant %x", wire, err, want)
			}
		})
	}
}

const entry02 = "5e0be100 00000000 00000000 00000000 0000fde8 80 02 01 c0000201"

var parseErrors = map[string]string{
	"":                       "-02: no entries",
	entry02 + "00":           "entry 2 at byte 27: truncated",
	entry02[:len(entry02)-2]: "entry 1 at byte 0: truncated",
	"5e0be100 00000000 00000000 00000000 0000fde8 80 02 04": "unknown entry type 4",
	"5e0be100 000f4240 00000000 00000000 0000fde8 80 02 00": "1000000 microseconds",
	"5e0be100 00000000 5e0be100 ffffffff 0000fde8 80 02 00": "4294967295 microseconds",
	"04 20010db8":               "-00 originator: truncated",
	"01 fde8":                   "-00: no entries",
	"01 fde8 e1b65f80 00000000": "entry 1 at byte 3: truncated",
	"01 fde8 e1b65f80 00000000 80 02 fde8 c0000201": "entry 1 at byte 3: truncated",
	"01 fde8 e1b65f80 00000000 60 02 fde8":          "summary claims an IPv6 router ID",
}

func TestParseErrors(t *testing.T) {
	for wire, want := range parseErrors {
		if v, err := Parse(unhex(wire)); err == nil || !strings.Contains(err.Error(), want) || v.Entries != nil {
			t.Errorf("Parse(%s) = %v, %v; want error %q", wire, v, err, want)
		}
	}
}

func TestReservedFlagsAreIgnored(t *testing.T) {
	for _, wire := range []string{
		"5e0be100 00000000 00000000 00000000 0000fde8 7f 02 01 c0000201",
		"01 fde8 e1b65f80 00000000 0f 02 fde8 c0000201",
	} {
		want := []Entry{{ASN: 65000, RouterID: id4, Stratum: 2, Received: date("2020-01-01 00:00:00")}}
		if v, err := Parse(unhex(wire)); err != nil || !reflect.DeepEqual(v.Entries, want) {
			t.Errorf("Parse(%s) = %+v, %v", wire, v, err)
		}
	}
}

func TestAppendErrors(t *testing.T) {
	for _, c := range []struct {
		format Format
		entry  Entry
		want   string
	}{
		{Draft02, Entry{}, "router ID is missing"},
		{Draft00, Entry{}, "router ID is missing"},
		{Draft02, Entry{Kind: Summary, Received: date("1969-12-31 23:59:59")}, "range"},
		{Draft02, Entry{Kind: Summary, Sent: date("2106-02-07 06:28:16")}, "range"},
		{Draft02, Entry{Kind: Summary, Received: date("1971-01-01 00:00:00")}, "would be read as -00"},
		{Draft00, Entry{Kind: Summary, Received: date("1968-01-20 03:14:07")}, "range"},
		{Draft00, Entry{Kind: Summary, Received: date("2104-02-26 09:42:24")}, "range"},
		{Draft00, Entry{Kind: StaleIndicator}, "need format -02"},
		{Draft00, Entry{Kind: Summary, Sent: date("2020-01-01 00:00:00")}, "need format -02"},
	} {
		got, err := Vector{Format: c.format, Entries: []Entry{c.entry}}.AppendBinary([]byte("kept"))
		if err == nil || !strings.Contains(err.Error(), c.want) || string(got) != "kept" {
			t.Errorf("-%s %+v: got %q, %v; want error %q", c.format, c.entry, got, err, c.want)
		}
	}
	if _, err := (Vector{}).AppendBinary(nil); err == nil {
		t.Error("an empty vector was encoded")
	}
}

func TestEveryMicrosecondSurvivesNTP(t *testing.T) {
	second := date("2026-01-01 00:00:00")
	for micros := range 1_000_000 {
		want := second.Add(time.Duration(micros) * time.Microsecond)
		if ntp, err := toNTP(want); err != nil || !fromNTP(ntp).Equal(want) {
			t.Fatalf("%v came back as %v (%v)", want, fromNTP(ntp), err)
		}
	}
}

func FuzzRoundTrip(f *testing.F) {
	for _, c := range wireCases {
		f.Add(unhex(c.wire))
	}
	for wire := range parseErrors {
		f.Add(unhex(wire))
	}
	f.Add(unhex("01 0001 7fffffff ffffffff 20 00 0001")) // rounding up would leave the NTP range
	speaker := Speaker{ASN: 65000, RouterID: id4}
	f.Fuzz(func(t *testing.T, value []byte) {
		v, err := Parse(value)
		if err != nil {
			return
		}
		roundTrip(t, v)
		if a := v.Analyze(); a.Slowest >= len(a.Hops) || a.Slowest >= 0 && a.Hops[a.Slowest].Stale {
			t.Fatalf("slowest hop is not usable: %+v", a)
		}

		// No export may make an old entry look new.
		before, at := v.Analyze(), date("2026-01-01 00:00:00")
		for _, export := range []Export{Propagate, DropAS, Summarize} {
			sent := speaker.Send(speaker.Receive(v, at), at, export)
			if got, want := foreignUsable(sent.Analyze(), speaker.ASN), foreignUsable(before, speaker.ASN); got != want {
				t.Fatalf("export %d turned %d usable hops of other ASes into %d", export, want, got)
			}
		}
	})
}

func roundTrip(t *testing.T, v Vector) {
	t.Helper()
	wire, err := v.AppendBinary(nil)
	if err != nil {
		t.Fatalf("%+v: %v", v, err)
	}
	if again, err := Parse(wire); err != nil || !reflect.DeepEqual(again, v) {
		t.Fatalf("%+v came back as %+v, %v", v, again, err)
	}
}

func foreignUsable(a Analysis, asn uint32) (n int) {
	for _, h := range a.Hops {
		if !h.Stale && h.ASN != asn {
			n++
		}
	}
	return n
}
