package bfd

import (
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/input/capture"
)

const (
	ms, us              = time.Millisecond, time.Microsecond
	plain, free, synced = 0, 30, 31
	down, up, polling   = 0x40, 0xc0, 0xe0
	final               = 0xd0
)

var (
	a, b     = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	midnight = time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)
)

// control lays out figures 1 and 2 of the draft, with intervals of 100 ms. Times
// count from midnight, and may lie before it.
func control(diag, flags byte, times ...time.Duration) []byte {
	p := []byte{1<<5 | diag, flags, 3, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 1, 0x86, 0xa0, 0, 1, 0x86, 0xa0, 0, 0, 0, 0}
	if len(times) > 0 {
		p = append(p, 0, 0)
	}
	for _, t := range times {
		t = (t + 24*time.Hour) % (24 * time.Hour)
		p = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(p, uint32(t/ms)), uint16(t%ms/us))
	}
	p[3] = byte(len(p))
	return p
}

func datagram(from netip.Addr, at time.Duration, payload []byte) capture.Datagram {
	to := b
	if from == b {
		to = a
	}
	return capture.Datagram{From: netip.AddrPortFrom(from, 49152), To: netip.AddrPortFrom(to, 3784), Time: midnight.Add(at), Payload: payload}
}

type step struct {
	from    netip.Addr
	at      time.Duration
	payload []byte
	want    string
}

var shorten = strings.NewReplacer(`"`, "", "[", "", "]", "", "{", "", "}", "", "null", "")

func run(t *testing.T, opts Options, steps ...step) {
	t.Helper()
	m := New(opts)
	for i, s := range steps {
		events, err := m.Observe(datagram(s.from, s.at, s.payload))
		text, _ := json.Marshal(events)
		got := strings.NewReplacer("source:bfd,local_ip:192.0.2.1,remote_ip:192.0.2.2,", "a>b ", "source:bfd,local_ip:192.0.2.2,remote_ip:192.0.2.1,", "b>a ").
			Replace(shorten.Replace(string(text)))
		if err != nil || got != s.want {
			t.Errorf("packet %d: got %q, %v; want %q", i, got, err, s.want)
		}
	}
}

func TestPollsAcrossMidnight(t *testing.T) {
	// 1.5 ms out, 7 ms in the responder and 2 ms back. Then 1.9 ms and 3.9 ms out.
	run(t, Options{},
		step{a, -ms, control(synced, polling, -ms), ""},
		step{a, -ms, control(synced, polling, -ms), ""},
		step{b, 9500 * us, control(synced, final, -ms, 500*us, 7500*us), "a>b delay_us:1500,round_trip_us:3500,loss_percent:0"},
		step{b, 9600 * us, control(synced, final, -ms, 500*us, 7500*us), ""},
		step{a, 100 * ms, control(synced, polling, 100*ms), ""},
		step{b, 104 * ms, control(synced, final, 100*ms, 101900*us, 102*ms), "a>b delay_us:1900,round_trip_us:3900,jitter_us:400,loss_percent:0"},
		step{a, 200 * ms, control(synced, polling, 200*ms), ""},
		step{a, 300 * ms, control(synced, polling, 300*ms), ""},
		// 400 + (2000 - 400) / 16 = 500, and one poll in four is lost.
		step{b, 306 * ms, control(synced, final, 300*ms, 303900*us, 304*ms), "a>b delay_us:3900,round_trip_us:5900,jitter_us:500,loss_percent:25"})
}

func TestUnsynchronizedClockGivesNoOneWayDelay(t *testing.T) {
	const off = 5 * time.Hour
	run(t, Options{},
		step{a, 0, control(synced, polling, 0), ""},
		step{b, 5 * ms, control(free, final, 0, off+2*ms, off+3*ms), "a>b error:clock-sync-mismatch,a>b round_trip_us:4000,loss_percent:0"},
		step{a, 100 * ms, control(synced, polling, 100*ms), ""},
		step{b, 106 * ms, control(free, final, 100*ms, off+103*ms, off+104*ms), "a>b round_trip_us:5000,jitter_us:1000,loss_percent:0"})
}

func TestImpossibleTimesGiveNoFigure(t *testing.T) {
	run(t, Options{},
		step{a, 10 * ms, control(synced, polling, 10*ms), ""},
		step{b, 15 * ms, control(synced, final, 10*ms, 9*ms, 20*ms), "a>b loss_percent:0"})
}

func TestBothEndsPoll(t *testing.T) {
	// The capture is on a, so b's poll is answered at once. The link takes 2 ms each way.
	run(t, Options{},
		step{a, 0, control(free, polling, 0), ""},
		step{b, 5 * ms, control(free, final, 0, 2*ms, 3*ms), "a>b round_trip_us:4000,loss_percent:0"},
		step{b, 12 * ms, control(free, polling, 10*ms), ""},
		step{a, 13 * ms, control(free, final, 10*ms, 12*ms, 13*ms), "b>a round_trip_us:4000,loss_percent:0"})
}

func TestAsynchronousMode(t *testing.T) {
	run(t, Options{},
		step{a, -100*ms + 10*us, control(synced, up, -100*ms), ""},
		step{b, -77 * ms, control(synced, up, -80*ms), "b>a delay_us:3000"},
		step{a, 10 * us, control(synced, up, 0), ""},
		step{b, 2 * ms, control(synced, up, -ms), "b>a delay_us:3000,jitter_us:0,loss_percent:0"},
		// After 270 ms, with a packet due every 75 to 100, two are missing.
		step{b, 273600 * us, control(synced, up, 269*ms), "b>a delay_us:4600,jitter_us:100,loss_percent:50"})
}

func TestMismatchesAreReportedOnce(t *testing.T) {
	const authenticated, detectionExpired = 0x04, 1
	run(t, Options{ExpressDiag: 9, SyncedDiag: 10},
		step{a, 0, control(plain, up), ""},
		step{b, 0, control(plain, up), ""},
		step{b, 0, control(9, polling, 0), "b>a error:express-path-mismatch"},
		step{a, 0, control(plain, up|authenticated, 0), ""},
		step{a, 0, control(9, polling, 0), ""},
		step{a, 0, control(synced, polling, 0), ""},
		step{a, 0, control(10, polling, 0), "a>b error:clock-sync-mismatch"},
		step{b, 0, control(10, polling, 0), ""},
		step{b, 0, control(detectionExpired, down, 0), ""},
		step{b, 0, control(plain, up), "a>b error:express-path-mismatch"})
}

func TestOtherTrafficAndBadTimes(t *testing.T) {
	response := control(synced, final, 0, ms, ms)
	m := New(Options{})
	if _, err := m.Observe(datagram(a, 0, control(synced, polling, 0))); err != nil {
		t.Fatal(err)
	}
	wrongPort := datagram(b, 0, response)
	wrongPort.To = netip.AddrPortFrom(a, 53)
	others := []capture.Datagram{wrongPort, datagram(b, 0, slices.Concat([]byte{2<<5 | synced}, response[1:]))}
	for n := range response {
		others = append(others, datagram(b, 0, response[:n]))
	}
	for _, d := range others {
		if events, err := m.Observe(d); events != nil || err != nil {
			t.Errorf("%x gives %v, %v", d.Payload, events, err)
		}
	}
	for _, at := range []int{32, 36} { // the milliseconds and microseconds of the receive time
		bad := slices.Clone(response)
		bad[at] = 0xff
		if _, err := m.Observe(datagram(b, 0, bad)); err == nil || !strings.Contains(err.Error(), "from 192.0.2.2") || !strings.Contains(err.Error(), "byte 32") {
			t.Errorf("got %v", err)
		}
	}
}

func TestStateIsBounded(t *testing.T) {
	m, other := New(Options{}), netip.MustParseAddr("10.0.0.0")
	for i := range 3 * maxLinks {
		other = other.Next()
		for _, from := range []netip.Addr{other, a} {
			if _, err := m.Observe(datagram(from, 0, control(free, polling, time.Duration(i)*us))); err != nil {
				t.Fatal(err)
			}
		}
	}
	if _, busy, _ := m.link(datagram(a, 0, nil)); len(m.recent)+len(m.older) > 2*maxLinks || len(busy.polls) != maxPolls {
		t.Errorf("%d + %d links, %d polls", len(m.recent), len(m.older), len(busy.polls))
	}
	events, err := m.Observe(datagram(b, ms, control(free, final, (3*maxLinks-1)*us, 0, 0)))
	if err != nil || len(events) != 1 || *events[0].LossPercent != 100*63.0/64 {
		t.Errorf("the busy link gives %v, %v", events, err)
	}
}

func FuzzObserve(f *testing.F) {
	f.Add(control(synced, polling, 0), control(synced, final, 0, ms, ms), control(synced, up, time.Second))
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		m := New(Options{})
		for i, payload := range [][]byte{first, second, third, first, first, second, third} {
			events, _ := m.Observe(datagram([]netip.Addr{a, b}[i%2], time.Duration(i)*ms, payload))
			for _, e := range events {
				negative := func(n *int64) bool { return n != nil && *n < 0 }
				if negative(e.DelayUS) || negative(e.RoundTripUS) || negative(e.JitterUS) || e.LossPercent != nil && *e.LossPercent > 100 {
					t.Fatalf("%+v", e)
				}
			}
		}
	})
}
