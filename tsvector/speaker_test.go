package tsvector

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

var epoch = date("2026-01-01 00:00:00")

// tick is the drafts' T1, T2 and so on. T0 is the unknown time.
func tick(n int) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return epoch.Add(time.Duration(n) * time.Millisecond)
}

var routerNames = []string{"CE1", "R1", "R2", "R3", "R4", "SRC1", "SRC2", "RR1", "RR3", "A", "B", "C", "D"}

func speaker(name string, asn uint32, format Format) Speaker {
	id := netip.AddrFrom4([4]byte{192, 0, 2, byte(slices.Index(routerNames, name))})
	return Speaker{ASN: asn, RouterID: id, Synced: true, Stratum: 2, Format: format}
}

// expect compares v, which must survive the wire, with the drafts' notation.
func expect(t *testing.T, v Vector, want string) {
	t.Helper()
	if len(v.Entries) > 0 {
		roundTrip(t, v)
	}
	var entries []string
	for _, e := range v.Entries {
		text := fmt.Sprintf("AS%d;", e.ASN)
		switch e.Kind {
		case Router:
			text += routerNames[e.RouterID.As4()[3]] + ":"
		case StaleIndicator:
			text += "stale"
		}
		if !e.Received.IsZero() {
			text += fmt.Sprint("rT", e.Received.Sub(epoch).Milliseconds())
		}
		if !e.Sent.IsZero() {
			text += fmt.Sprint(",sT", e.Sent.Sub(epoch).Milliseconds())
		}
		entries = append(entries, text)
	}
	if got := strings.Join(entries, " "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// The four figures of -02, section 5.7: CE1 (AS3), R1 and R2 (AS1), R3 (AS2).
// The figures number only the times that they show, hence the times per case;
// T99 is one that must stay hidden.
func TestInterAS02(t *testing.T) {
	for _, c := range []struct {
		name       string
		export     Export
		r2, r3     [2]int
		toR3, toR4 string
	}{
		{"5.7.1 drop", Drop, [2]int{99, 99}, [2]int{5, 6}, "", "AS2;R3:rT5,sT6"},
		{"5.7.2 drop AS", DropAS, [2]int{99, 99}, [2]int{5, 6},
			"AS3;CE1:rT1,sT2", "AS3;CE1:rT1,sT2 AS2;R3:rT5,sT6"},
		{"5.7.3 summary", Summarize, [2]int{99, 5}, [2]int{6, 7},
			"AS3;CE1:rT1,sT2 AS1;rT3,sT5", "AS3;CE1:rT1,sT2 AS1;rT3,sT5 AS2;R3:rT6,sT7"},
		{"5.7.4 propagate", Propagate, [2]int{5, 6}, [2]int{6, 7},
			"AS3;CE1:rT1,sT2 AS1;R1:rT3,sT4 AS1;R2:rT5,sT6",
			"AS3;CE1:rT1,sT2 AS1;R1:rT3,sT4 AS1;R2:rT5,sT6 AS2;R3:rT6,sT7"},
	} {
		t.Run(c.name, func(t *testing.T) {
			ce1, r1 := speaker("CE1", 3, Draft02), speaker("R1", 1, Draft02)
			r2, r3 := speaker("R2", 1, Draft02), speaker("R3", 2, Draft02)
			v := ce1.Originate(tick(1))
			expect(t, v, "AS3;CE1:rT1")
			v = ce1.Send(v, tick(2), Propagate)
			expect(t, v, "AS3;CE1:rT1,sT2")
			v = r1.Send(r1.Receive(v, tick(3)), tick(4), Propagate)
			expect(t, v, "AS3;CE1:rT1,sT2 AS1;R1:rT3,sT4")
			v = r2.Send(r2.Receive(v, tick(c.r2[0])), tick(c.r2[1]), c.export)
			expect(t, v, c.toR3)
			expect(t, r3.Send(r3.Receive(v, tick(c.r3[0])), tick(c.r3[1]), Propagate), c.toR4)
		})
	}
}

// Figures 2 to 5 of -00, section 4.5: CE1, then R1 and R2 in AS1, then R3 and
// R4 in AS2. A router that does not stamp has nothing on its inspection list.
func TestInterAS00(t *testing.T) {
	const ce, r1, r2, r3 = "AS3;CE1:rT1", " AS1;R1:rT2", " AS1;R2:rT3", " AS2;R3:rT4"
	for _, c := range []struct {
		name   string
		stamp  bool
		border Export
		sent   [4]string // by R1 to R4
	}{
		{"figure 2 transparent", false, Propagate, [4]string{ce, ce, ce, ce}},
		{"figure 3 drop", false, Drop, [4]string{ce, "", "", ""}},
		{"figure 4 summary", true, Summarize,
			[4]string{ce + r1, ce + " AS1;rT3", ce + " AS1;rT3" + r3, ce + " AS1;rT3 AS2;rT5"}},
		{"figure 5 propagate", true, Propagate,
			[4]string{ce + r1, ce + r1 + r2, ce + r1 + r2 + r3, ce + r1 + r2 + r3 + " AS2;R4:rT5"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			ce1 := speaker("CE1", 3, Draft00)
			v := ce1.Send(ce1.Originate(tick(1)), tick(99), Propagate)
			expect(t, v, ce)
			for i, name := range []string{"R1", "R2", "R3", "R4"} {
				// The routers' own format must not matter to a vector under way.
				r := speaker(name, uint32(1+i/2), Draft02)
				if c.stamp {
					v = r.Receive(v, tick(2+i))
				}
				v = r.Send(v, tick(99), []Export{Propagate, c.border}[i%2])
				expect(t, v, c.sent[i])
				if len(v.Entries) > 0 && (v.Format != Draft00 || v.OriginatorID != ce1.RouterID) {
					t.Errorf("%s sent format -%s from %v", name, v.Format, v.OriginatorID)
				}
			}
		})
	}
}

// The first two figures of -02, section 5.6: R1 receives a vector whose third
// entry is a stale indicator.
func TestStaleIndicatorMoves(t *testing.T) {
	var v Vector
	for i, name := range []string{"A", "B", "C", "D"} {
		s := speaker(name, 2, Draft02)
		if v = s.Receive(v, tick(1+i)); name == "B" {
			v = s.MarkStale(v)
		}
	}
	const fromR2 = "AS2;A:rT1 AS2;B:rT2 AS2;stale AS2;C:rT3 AS2;D:rT4"
	r1 := speaker("R1", 1, Draft02)
	stored := r1.Receive(v, tick(5))
	toR3 := r1.Send(stored, tick(6), Propagate)
	afterSending := r1.MarkStale(stored)

	// Checked last, to show also that no call changed an earlier vector.
	expect(t, v, fromR2)
	expect(t, stored, fromR2+" AS1;R1:rT5")
	expect(t, toR3, fromR2+" AS1;R1:rT5,sT6")
	expect(t, afterSending, "AS2;A:rT1 AS2;B:rT2 AS2;C:rT3 AS2;D:rT4 AS1;R1:rT5 AS1;stale")
	for i, h := range toR3.Analyze().Hops {
		if h.Stale != (i < 2) {
			t.Errorf("hop %d: stale is %t", i, h.Stale)
		}
	}
}

// The last figure of -02, section 5.6: two sources of one prefix behind RR1.
func TestStaleAfterFailover(t *testing.T) {
	src1, src2 := speaker("SRC1", 1, Draft02), speaker("SRC2", 1, Draft02)
	rr1, rr3 := speaker("RR1", 1, Draft02), speaker("RR3", 1, Draft02)
	path1 := rr1.Receive(src1.Send(src1.Originate(tick(1)), tick(2), Propagate), tick(3))
	expect(t, rr1.Send(path1, tick(4), Propagate), "AS1;SRC1:rT1,sT2 AS1;RR1:rT3,sT4")
	path1 = rr1.MarkStale(path1)
	path2 := rr1.Receive(src2.Send(src2.Originate(tick(11)), tick(12), Propagate), tick(13))

	t.Run("SRC2 is best, then fails", func(t *testing.T) {
		expect(t, rr1.Send(path2, tick(14), Propagate), "AS1;SRC2:rT11,sT12 AS1;RR1:rT13,sT14")
		expect(t, rr3.Receive(rr1.Send(path1, tick(90), Propagate), tick(91)),
			"AS1;SRC1:rT1,sT2 AS1;RR1:rT3,sT90 AS1;stale AS1;RR3:rT91")
	})
	t.Run("SRC2 is not best, then SRC1 fails", func(t *testing.T) {
		expect(t, rr3.Receive(rr1.Send(rr1.MarkStale(path2), tick(90), Propagate), tick(91)),
			"AS1;SRC2:rT11,sT12 AS1;RR1:rT13,sT90 AS1;stale AS1;RR3:rT91")
	})
}

func TestExportCorners(t *testing.T) {
	ce1, r1, r2 := speaker("CE1", 3, Draft02), speaker("R1", 1, Draft02), speaker("R2", 1, Draft02)
	fromCE1 := ce1.Send(ce1.Originate(tick(1)), tick(2), Propagate)

	t.Run("no entry of its own", func(t *testing.T) {
		for _, export := range []Export{Propagate, DropAS, Summarize} {
			expect(t, r1.Send(fromCE1, tick(9), export), "AS3;CE1:rT1,sT2")
			expect(t, r1.Send(Vector{}, tick(9), export), "")
		}
	})
	t.Run("hiding the AS keeps its stale indicator", func(t *testing.T) {
		v := r2.Receive(r1.MarkStale(r1.Receive(fromCE1, tick(3))), tick(50))
		expect(t, r2.Send(v, tick(51), DropAS), "AS3;CE1:rT1,sT2 AS1;stale")
		expect(t, r2.Send(v, tick(51), Summarize), "AS3;CE1:rT1,sT2 AS1;rT3,sT51 AS1;stale")
	})
	t.Run("nothing left to send", func(t *testing.T) {
		expect(t, r1.Send(r1.MarkStale(r1.Originate(tick(1))), tick(2), DropAS), "")
	})
	t.Run("a summary has the worse clock", func(t *testing.T) {
		adrift := r2
		adrift.Synced, adrift.Stratum = false, 16
		for _, pair := range [][2]Speaker{{r1, adrift}, {adrift, r1}} {
			v := pair[1].Send(pair[1].Receive(pair[0].Originate(tick(1)), tick(2)), tick(3), Summarize)
			if e := v.Entries[0]; e.Synced || e.Stratum != 16 {
				t.Errorf("summary is %+v", e)
			}
		}
	})
	t.Run("-00 hides the originator's address too", func(t *testing.T) {
		old := speaker("R1", 1, Draft00)
		v := old.Send(old.MarkStale(old.Originate(tick(1))), tick(2), Summarize)
		expect(t, v, "AS1;rT1")
		if v.OriginatorID.IsValid() || v.OriginatorASN != 1 {
			t.Errorf("originator is %v, AS%d", v.OriginatorID, v.OriginatorASN)
		}
	})
	t.Run("two receivers of one vector", func(t *testing.T) {
		shared := Vector{Entries: slices.Grow(slices.Clone(fromCE1.Entries), 4)}
		first, _ := r1.Receive(shared, tick(3)), r2.Receive(shared, tick(4))
		expect(t, first, "AS3;CE1:rT1,sT2 AS1;R1:rT3")
	})
}
