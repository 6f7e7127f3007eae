package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// The messages and packets here are laid out from the RFCs, byte by byte.

var (
	epoch  = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	connV4 = Connection{netip.MustParseAddrPort("192.0.2.1:40000"), netip.MustParseAddrPort("192.0.2.100:11019")}
	connV6 = Connection{netip.MustParseAddrPort("[2001:db8::1]:179"), netip.MustParseAddrPort("[2001:db8::100]:80")}
)

func be16(n int) []byte    { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
func be32(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }

func message(version, kind byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat([]byte{version}, be32(uint32(6+len(body))), []byte{kind}, body)
}

func tlv(kind int, value []byte) []byte { return slices.Concat(be16(kind), be16(len(value)), value) }

func bgp(kind byte, body []byte) []byte {
	return slices.Concat(bytes.Repeat([]byte{0xff}, 16), be16(19+len(body)), []byte{kind}, body)
}

var peer = slices.Concat(make([]byte, 22), []byte{192, 0, 2, 9}, be32(65001), []byte{192, 0, 2, 9}, be32(1_700_000_000), be32(5))

// update has a MED and a LOCAL_PREF that read as BMP version 4 headers.
func update(n int) []byte {
	attrs := slices.Concat([]byte{0x40, 1, 1, 0, 0x80, 4, 4}, be32(uint32(n)), []byte{0x40, 5, 4}, be32(100))
	return bgp(2, slices.Concat(be16(0), be16(len(attrs)), attrs, []byte{0, 24, 10, byte(n >> 8), byte(n)}))
}

func route(n int) []byte { return message(3, 0, peer, update(n)) }

var initiation = message(3, 4, tlv(1, []byte("test router")), tlv(2, []byte("r1")))

// session returns messages of every type, in both versions.
func session(routes int) [][]byte {
	open := bgp(1, []byte{4, 0xfd, 0xe9, 0, 90, 192, 0, 2, 9, 0})
	counters := slices.Concat(be32(3), tlv(0, be32(60)), tlv(1, be32(6)), tlv(7, make([]byte, 8)))
	msgs := [][]byte{initiation, message(3, 3, peer, make([]byte, 20), open, open)}
	for n := range routes {
		msgs = append(msgs, route(n))
	}
	return append(msgs,
		message(4, 0, peer, be16(3), be16(3), be16(0), []byte("red"), be16(4), be16(len(update(7))), be16(0), update(7)),
		message(3, 1, peer, counters),
		message(4, 1, peer, tlv(1, counters)),
		message(3, 6, peer, tlv(0, bgp(4, nil))),
		message(3, 2, peer, []byte{1}, bgp(3, []byte{6, 2})),
		message(3, 2, peer, []byte{2, 0, 18}),
		message(4, 2, peer, []byte{4}, tlv(0, []byte("bye"))),
		message(3, 2, peer, []byte{6}, tlv(3, []byte("red"))),
		message(3, 5, tlv(1, be16(0))))
}

const (
	flagFIN = 1 << iota
	flagSYN
	flagRST
	_
	flagACK
)

type packet struct {
	conn     Connection
	udp      bool
	seq, ack uint32
	flags    byte
	data     []byte
	delay    time.Duration // on top of the millisecond between packets
	snap     int           // bytes to cut from the end of the frame
}

func reverse(c Connection) Connection { return Connection{c.Collector, c.Router} }

// segments cuts data into packets, the first byte having sequence number seq.
func segments(c Connection, seq uint32, data []byte, size int) (packets []packet) {
	for part := range slices.Chunk(data, size) {
		packets = append(packets, packet{conn: c, seq: seq, flags: flagACK, data: part})
		seq += uint32(len(part))
	}
	return packets
}

// connection is segments between a SYN and a FIN.
func connection(c Connection, seq uint32, data []byte, size int) []packet {
	return slices.Concat(
		[]packet{{conn: c, seq: seq - 1, flags: flagSYN}},
		segments(c, seq, data, size),
		[]packet{{conn: c, seq: seq + uint32(len(data)), flags: flagFIN | flagACK}})
}

func (p packet) ip() (etherType, data []byte) {
	ports := slices.Concat(be16(int(p.conn.Router.Port())), be16(int(p.conn.Collector.Port())))
	protocol, payload := byte(6), slices.Concat(ports, be32(p.seq), be32(p.ack), []byte{5 << 4, p.flags}, make([]byte, 6), p.data)
	if p.udp {
		protocol, payload = 17, slices.Concat(ports, be16(8+len(p.data)), be16(0), p.data)
	}
	addresses := slices.Concat(p.conn.Router.Addr().AsSlice(), p.conn.Collector.Addr().AsSlice())
	if p.conn.Router.Addr().Is4() {
		return be16(0x0800), slices.Concat([]byte{0x45, 0}, be16(20+len(payload)), be32(0), []byte{64, protocol, 0, 0}, addresses, payload)
	}
	const destinationOptions = 60
	payload = slices.Concat([]byte{protocol, 0, 1, 4, 0, 0, 0, 0}, payload)
	return be16(0x86dd), slices.Concat(be32(6<<28), be16(len(payload)), []byte{destinationOptions, 64}, addresses, payload)
}

type link struct {
	kind   layers.LinkType
	header func(etherType []byte) []byte
}

var links = map[string]link{
	"ethernet": {1, func(t []byte) []byte { return slices.Concat(make([]byte, 12), t) }},
	"vlan":     {1, func(t []byte) []byte { return slices.Concat(make([]byte, 12), be16(0x8100), be16(7), t) }},
	"qinq": {1, func(t []byte) []byte {
		return slices.Concat(make([]byte, 12), be16(0x88a8), be16(7), be16(0x8100), be16(8), t)
	}},
	"cooked": {113, func(t []byte) []byte { return slices.Concat(be16(0), be16(1), be16(6), make([]byte, 8), t) }},
	"cooked2": {276, func(t []byte) []byte {
		return slices.Concat(t, be16(0), be32(2), be16(1), []byte{0, 6}, make([]byte, 8))
	}},
	// Their link addresses are longer than the 8 bytes that a cooked header holds.
	"cooked, IPv6 tunnel": {113, func(t []byte) []byte { return slices.Concat(be16(0), be16(769), be16(16), make([]byte, 8), t) }},
	"cooked2, InfiniBand": {276, func(t []byte) []byte {
		return slices.Concat(t, be16(0), be32(2), be16(32), []byte{0, 20}, make([]byte, 8))
	}},
	"raw":      {101, func([]byte) []byte { return nil }},
	"loopback": {0, func([]byte) []byte { return []byte{2, 0, 0, 0} }},
}

type packetWriter interface {
	WritePacket(gopacket.CaptureInfo, []byte) error
}

func writePackets(t testing.TB, w packetWriter, l link, packets []packet) {
	t.Helper()
	at := epoch
	for _, p := range packets {
		at = at.Add(time.Millisecond + p.delay)
		etherType, ip := p.ip()
		data := slices.Concat(l.header(etherType), ip)
		if l.kind == layers.LinkTypeEthernet && len(data) < 60 {
			data = append(data, make([]byte, 60-len(data))...)
		}
		must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: at, Length: len(data), CaptureLength: len(data) - p.snap}, data[:len(data)-p.snap]))
	}
}

func pcapOn(t testing.TB, l link, packets []packet) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(t, w.WriteFileHeader(65535, l.kind))
	writePackets(t, w, l, packets)
	return file.Bytes()
}

func pcap(t testing.TB, packets ...[]packet) []byte {
	return pcapOn(t, links["ethernet"], slices.Concat(packets...))
}

func pcapngOn(t testing.TB, l link, packets []packet) []byte {
	var file bytes.Buffer
	w, err := pcapgo.NewNgWriter(&file, l.kind)
	must(t, err)
	writePackets(t, w, l, packets)
	must(t, w.Flush())
	return file.Bytes()
}

func noise(seed uint64, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(b)
	return b
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// recorded is what one Stream was given. It fails the test on any breach of
// the Stream contract.
type recorded struct {
	t      testing.TB
	conn   Connection
	data   []byte
	types  [256]int
	last   time.Time
	losses []Loss
	end    *End
}

func (r *recorded) Messages(run []byte, at time.Time) error {
	if r.end != nil || len(run) == 0 || at.Before(r.last) {
		r.t.Fatalf("%v: %d bytes at %v, after %v and end %v", r.conn, len(run), at, r.last, r.end)
	}
	r.data, r.last = append(r.data, run...), at
	for len(run) > 0 {
		size := int(binary.BigEndian.Uint32(run[1:]))
		if run[0] != 3 && run[0] != 4 || size < 6 || size > len(run) {
			r.t.Fatalf("%v: not a whole message: %x", r.conn, run)
		}
		r.types[run[5]]++
		run = run[size:]
	}
	return nil
}

func (r *recorded) Lost(l Loss) error {
	if r.end != nil || l.Bytes <= 0 {
		r.t.Fatalf("%v: loss %+v, end %v", r.conn, l, r.end)
	}
	r.losses = append(r.losses, l)
	return nil
}

func (r *recorded) End(e End) error {
	if r.end != nil || len(r.data) == 0 {
		r.t.Fatalf("%v: ended twice, or with no message", r.conn)
	}
	e.Header = bytes.Clone(e.Header)
	r.end = &e
	return nil
}

type result struct {
	Summary
	err       error
	streams   []*recorded
	warnings  []string
	datagrams []string
	clock     time.Time
}

func readAll(t testing.TB, file []byte) *result {
	t.Helper()
	r := &result{}
	r.Summary, r.err = Read(bytes.NewReader(file), Options{}, r.handler(t))
	for _, s := range r.streams {
		if s.end == nil {
			t.Fatalf("%v never ended", s.conn)
		}
	}
	return r
}

func (r *result) handler(t testing.TB) Handler {
	return Handler{
		Open: func(c Connection) (Stream, error) {
			r.streams = append(r.streams, &recorded{t: t, conn: c})
			return r.streams[len(r.streams)-1], nil
		},
		Datagram: func(d Datagram) error {
			r.datagrams = append(r.datagrams, fmt.Sprintf("%v %v %v %q", d.From, d.To, d.Time.Sub(epoch), d.Payload))
			return nil
		},
		Clock: func(now time.Time) error {
			if !now.After(r.clock) {
				t.Fatalf("the clock went from %v to %v", r.clock, now)
			}
			r.clock = now
			return nil
		},
		Warn: func(w Warning) { r.warnings = append(r.warnings, w.String()) },
	}
}

type want struct {
	conn Connection
	data []byte
	end  EndReason
}

func (r *result) expect(t testing.TB, streams ...want) *result {
	t.Helper()
	must(t, r.err)
	if len(r.streams) != len(streams) {
		t.Fatalf("got %d connections, want %d; warnings %q", len(r.streams), len(streams), r.warnings)
	}
	for i, w := range streams {
		if s := r.streams[i]; s.conn != w.conn || !bytes.Equal(s.data, w.data) || s.end.Reason != w.end {
			t.Fatalf("got %v, %d bytes, %v; want %v, %d bytes, %v; warnings %q",
				s.conn, len(s.data), s.end.Reason, w.conn, len(w.data), w.end, r.warnings)
		}
	}
	return r
}

// warned checks that there is one warning for each of parts, which it contains.
func (r *result) warned(t testing.TB, parts ...string) {
	t.Helper()
	if !slices.EqualFunc(r.warnings, parts, strings.Contains) {
		t.Fatalf("got warnings %q, want %q", r.warnings, parts)
	}
}
