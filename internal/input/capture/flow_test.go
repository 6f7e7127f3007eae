package capture

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"bmpcollector/internal/testkit/seeds"
)

func withPort(c Connection, port int) Connection {
	c.Router = netip.AddrPortFrom(c.Router.Addr(), uint16(port))
	return c
}

func TestReorderingAndRetransmission(t *testing.T) {
	data := slices.Concat(session(30)...)
	for _, seed := range seeds.List(t, 300) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var packets []packet
		for _, c := range []Connection{connV4, connV6} {
			seq := -uint32(rng.IntN(2 * len(data))) // half of the streams wrap
			// The second set overlaps the first with other boundaries.
			sent := connection(c, seq, data, 40+rng.IntN(300))
			again := segments(c, seq, data, 100+rng.IntN(300))
			packets = slices.Concat(packets, sent[seed%2:], again[rng.IntN(len(again)):])
		}
		rng.Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
		// A FIN that comes before all else of its connection goes unnoticed.
		r := readAll(t, pcap(t, packets))
		if len(r.streams) != 2 || !bytes.Equal(r.streams[0].data, data) || !bytes.Equal(r.streams[1].data, data) || r.Warnings > 0 {
			t.Fatalf("seed %d: %+v, %v, %q", seed, r.Summary, r.err, r.warnings)
		}
	}
}

func TestPayloadInTheSYN(t *testing.T) {
	data := slices.Concat(session(3)...)
	for name, synSeq := range map[string]uint32{"TCP Fast Open": 0, "repacked": 1} {
		t.Run(name, func(t *testing.T) {
			p := segments(connV4, 1, data, 70)
			p[0].seq, p[0].flags = synSeq, flagSYN
			readAll(t, pcap(t, p)).expect(t, want{connV4, data, EndOfFile}).warned(t)
		})
	}
}

func TestMessageTimes(t *testing.T) {
	p := connection(connV4, 1, route(1), len(route(1))/3+1)
	p[1], p[3] = p[3], p[1]
	p[3].delay = 3 * time.Second // a retransmission, which completes the message
	r := readAll(t, pcap(t, p)).expect(t, want{connV4, route(1), EndClosed})
	if s := r.streams[0]; s.last.Sub(epoch) != 3004*time.Millisecond || s.end.Time.Sub(epoch) != 3005*time.Millisecond || r.clock != s.end.Time {
		t.Errorf("message at %v, end at %v, clock at %v", s.last, s.end.Time, r.clock)
	}
}

func TestGapCostsOnlyTheMessagesThatItTouches(t *testing.T) {
	msgs := session(12)
	data := slices.Concat(msgs...)
	const size = 70
	for from := size; from < len(data); from += size {
		var kept []byte
		loss, at := Loss{}, 0
		for _, m := range msgs {
			if at+len(m) <= from || at >= from+size {
				kept = append(kept, m...)
			} else if loss.Bytes += int64(len(m)); loss.Offset == 0 {
				loss.Offset = int64(at)
			}
			at += len(m)
		}
		missing := min(size, len(data)-from)
		dropped := slices.Delete(connection(connV4, 1, data, size), 1+from/size, 2+from/size)
		snapped := connection(connV4, 1, data, size)
		snapped[1+from/size].snap = missing
		for _, packets := range [][]packet{dropped, snapped} {
			r := readAll(t, pcapOn(t, links["raw"], packets)).expect(t, want{connV4, kept, EndClosed})
			r.warned(t, fmt.Sprintf("offset %d: lost %d bytes of messages, because %d of them are missing", loss.Offset, loss.Bytes, missing))
			if got := r.streams[0].losses; len(got) != 1 || got[0].Offset != loss.Offset || got[0].Bytes != loss.Bytes {
				t.Fatalf("gap at %d: got %+v, want %+v", from, got, loss)
			}
		}
	}
}

func TestHoleIsGivenUpInTime(t *testing.T) {
	size := len(route(0))
	first := slices.Delete(connection(connV4, 1, slices.Concat(route(0), route(1), route(2)), size), 2, 3)
	late := segments(connV4, uint32(1+size), route(1), size)
	late[0].delay = holeWait
	readAll(t, pcap(t, first, late)).expect(t, want{connV4, slices.Concat(route(0), route(2)), EndClosed}).warned(t, "lost")
}

func TestDataFromBeforeTheStartIsReported(t *testing.T) {
	late := segments(connV4, 1, route(0), 999)
	late[0].delay = time.Second
	readAll(t, pcap(t, segments(connV4, uint32(1+len(route(0))), route(1), 999), late)).
		expect(t, want{connV4, route(1), EndOfFile}).warned(t, fmt.Sprintf("ignored %d bytes", len(route(0))))
}

func TestEndings(t *testing.T) {
	a, b := slices.Concat(initiation, route(1)), slices.Concat(initiation, route(2))
	whole := connection(connV4, 5000, a, 40)
	open := whole[:len(whole)-1]
	reset := []packet{{conn: reverse(connV4), flags: flagRST}}
	other := withPort(connV4, 40001)
	for name, c := range map[string]struct {
		file []byte
		want []want
	}{
		"file ends":              {pcap(t, open), []want{{connV4, a, EndOfFile}}},
		"router resets":          {pcap(t, open, []packet{{conn: connV4, flags: flagRST}}), []want{{connV4, a, EndReset}}},
		"data crosses a reset":   {pcap(t, open[:2], reset, open[2:]), []want{{connV4, a, EndReset}}},
		"repeats after the FIN":  {pcap(t, whole, whole[1:]), []want{{connV4, a, EndClosed}}},
		"repeated SYN":           {pcap(t, open[:2], whole), []want{{connV4, a, EndClosed}}},
		"new SYN":                {pcap(t, open, connection(connV4, 77, b, 40)), []want{{connV4, a, EndReplaced}, {connV4, b, EndClosed}}},
		"same numbers after FIN": {pcap(t, whole, connection(connV4, 5000, b, 40)), []want{{connV4, a, EndClosed}, {connV4, b, EndClosed}}},
		"new SYN not captured":   {pcap(t, open, segments(connV4, 3<<30, b, 40)), []want{{connV4, a, EndLost}, {connV4, b, EndOfFile}}},
		"old connection first": {
			pcap(t, segments(connV4, 1, route(1), 999), connection(other, 1, b, 999)),
			[]want{{connV4, route(1), EndOfFile}, {other, b, EndClosed}},
		},
		"collector dials out": {
			pcap(t, []packet{{conn: reverse(connV4), flags: flagSYN}, {conn: connV4, seq: 4999, flags: flagSYN | flagACK, ack: 1}}, whole[1:]),
			[]want{{connV4, a, EndClosed}},
		},
	} {
		t.Run(name, func(t *testing.T) { readAll(t, c.file).expect(t, c.want...).warned(t) })
	}
}

func TestOtherTraffic(t *testing.T) {
	data := slices.Concat(session(3)...)
	var updates, ipfix []byte
	for n := range 3000 {
		updates = append(updates, update(n)...)
		ipfix = slices.Concat(ipfix, be16(10), be16(40), be32(1_700_000_000), be32(uint32(n)), be32(3), be32(uint32(n%200)), make([]byte, 20))
	}
	rdp := []byte("\x03\x00\x00\x13\x0e\xe0\x00\x00\x00\x00\x00\x01\x00\x08\x00\x03\x00\x00\x00")
	packets := []packet{{conn: connV6, udp: true, data: []byte("hello")}}
	for i, foreign := range [][]byte{updates, ipfix, bytes.Repeat(rdp, 999), noise(2, 1<<20), make([]byte, 9999)} {
		packets = slices.Concat(packets,
			connection(withPort(connV4, 100+i), 1, foreign, 1400), segments(withPort(connV4, 200+i), 1, foreign[3:], 1400))
	}
	download := connection(withPort(connV4, 80), 1, slices.Concat([]byte("HTTP/1.1 200 OK\r\n\r\n"), data), 1400)
	r := readAll(t, pcap(t, packets, download, connection(connV4, 1, data, 1400)))
	r.expect(t, want{connV4, data, EndClosed}).warned(t)
	if want := []string{`[2001:db8::1]:179 [2001:db8::100]:80 1ms "hello"`}; !slices.Equal(r.datagrams, want) {
		t.Errorf("got datagrams %q, want %q", r.datagrams, want)
	}
}

func TestProxyHeaderIsSkipped(t *testing.T) {
	header := []byte("PROXY TCP4 192.0.2.7 192.0.2.100 1 2\r\n")
	readAll(t, pcap(t, connection(connV4, 1, slices.Concat(header, initiation), 99))).
		expect(t, want{connV4, initiation, EndClosed}).warned(t, fmt.Sprintf("skipped %d bytes", len(header)))
}

func TestMemoryIsBounded(t *testing.T) {
	r := &result{}
	table := newFlowTable(&output{handler: r.handler(t), maxMessage: DefaultMaxMessage})
	send := func(c Connection, seq uint32, data []byte) {
		table.segment(c, &layers.TCP{Seq: seq, BaseLayer: layers.BaseLayer{Payload: data}}, 0, epoch)
		if table.memory > maxMemory || len(table.flows) > maxFlows {
			t.Fatalf("%d bytes in %d flows", table.memory, len(table.flows))
		}
	}
	send(connV4, 0, initiation)
	// The clock stands still, so only the limits make room.
	block := make([]byte, 1<<20)
	for n := range 100 {
		send(withPort(connV6, n%8), uint32(n/8*(len(block)+1)), block)
	}
	for port := range maxFlows + 10 {
		send(withPort(connV6, 100+port), 0, []byte("x"))
	}
	send(connV4, uint32(len(initiation)), route(1))
	table.endAll()
	r.expect(t, want{connV4, slices.Concat(initiation, route(1)), EndOfFile}).warned(t)
	if table.memory != 0 || len(table.waiting) != 0 {
		t.Errorf("%d bytes and %d waiting flows are left", table.memory, len(table.waiting))
	}
}
