package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxRecord bounds the memory that a damaged length in the file can claim. It
// is far above the largest frame that segmentation offload makes.
const maxRecord = 16 << 20

// meter counts the bytes read.
type meter struct {
	r      io.Reader
	offset int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.r.Read(p)
	m.offset += int64(n)
	return n, err
}

type frame struct {
	data    []byte
	time    time.Time // Zero if the file gives none.
	link    layers.LinkType
	snapped bool // The capture left out its end.
}

// openFrames returns a function that reads the next frame of a packet capture.
func openFrames(in *meter, out *output) (func() (frame, error), error) {
	if out.summary.Format == formatPcapng {
		r, err := newPcapngReader(in, func(cause string) { out.warn(nil, in.offset, "%s", cause) })
		return r.next, err
	}
	r, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, err
	}
	// Some writers exceed the snap length that they declare.
	r.SetSnaplen(1 << 20)
	return func() (frame, error) {
		data, info, err := r.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return frame{data, info.Timestamp, r.LinkType(), info.CaptureLength < info.Length}, err
	}, nil
}

func readPackets(r io.Reader, out *output) error {
	in := &meter{r: r}
	next, err := openFrames(in, out)
	if err != nil {
		return fmt.Errorf("%w: broken %s header: %w", ErrNoBMP, out.summary.Format, err)
	}
	d := dissector{out: out, flows: newFlowTable(out), unknownLinks: map[layers.LinkType]bool{}}
	for out.err == nil {
		var f frame
		if f, err = next(); err != nil {
			break
		}
		out.summary.Packets++
		d.frame(f, in.offset)
	}
	d.flows.endAll()
	if err := out.inputEnded(err, in.offset); err != nil {
		return fmt.Errorf("%s file, after packet %d: %w", out.summary.Format, out.summary.Packets, err)
	}
	if out.summary.Messages > 0 {
		return nil
	}
	err = fmt.Errorf("%w in the %d packets of this %s file", ErrNoBMP, out.summary.Packets, out.summary.Format)
	if d.snapped > 0 {
		err = fmt.Errorf("%w; the snap length cut %d of them short (capture with tcpdump -s 0)", err, d.snapped)
	}
	return err
}

// dissector takes frames apart. Its layers are reused from frame to frame.
type dissector struct {
	out          *output
	flows        *flowTable
	unknownLinks map[layers.LinkType]bool
	snapped      int64

	ethernet  layers.Ethernet
	vlan      layers.Dot1Q
	ip4       layers.IPv4
	ip6       layers.IPv6
	extension layers.IPv6ExtensionSkipper
	tcp       layers.TCP
	udp       layers.UDP
}

func decode(layer gopacket.DecodingLayer, data []byte) bool {
	return layer.DecodeFromBytes(data, gopacket.NilDecodeFeedback) == nil
}

func (d *dissector) frame(f frame, offset int64) {
	at := f.time
	d.flows.advance(at)
	if f.snapped {
		d.snapped++
	}
	packet, known := d.stripLink(f.data, f.link)
	if !known && !d.unknownLinks[f.link] {
		d.unknownLinks[f.link] = true
		d.out.warn(nil, offset, "link type %d is not supported; its packets are ignored", f.link)
	}
	ip, ok := d.stripIP(packet)
	switch {
	case !ok:
	case ip.protocol == layers.IPProtocolTCP && decode(&d.tcp, ip.payload):
		conn := Connection{
			Router:    netip.AddrPortFrom(ip.from, uint16(d.tcp.SrcPort)),
			Collector: netip.AddrPortFrom(ip.to, uint16(d.tcp.DstPort)),
		}
		d.flows.segment(conn, &d.tcp, ip.snapped, at)
	case ip.protocol == layers.IPProtocolUDP && d.out.handler.Datagram != nil && d.out.err == nil:
		if decode(&d.udp, ip.payload) && int(d.udp.Length) <= len(ip.payload) {
			d.out.err = d.out.handler.Datagram(Datagram{
				From: netip.AddrPortFrom(ip.from, uint16(d.udp.SrcPort)),
				To:   netip.AddrPortFrom(ip.to, uint16(d.udp.DstPort)),
				Time: at, Payload: d.udp.Payload,
			})
		}
	}
}

// stripLink returns the IP packet in a frame, or nil if it holds none.
func (d *dissector) stripLink(data []byte, link layers.LinkType) (packet []byte, knownLink bool) {
	// Raw IP had a number of its own on each system before it got 101, and
	// switches used 0x9100 for an outer VLAN tag before 802.1ad.
	const linkRawBSD, linkRawOpenBSD, oldQinQ = 12, 14, 0x9100
	var next layers.EthernetType
	switch link {
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkRawBSD, linkRawOpenBSD:
		return data, true
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		return data[min(4, len(data)):], true
	case layers.LinkTypeEthernet:
		if decode(&d.ethernet, data) {
			next, data = d.ethernet.EthernetType, d.ethernet.Payload
		}
	// A cooked header has a fixed size, and holds the first 8 bytes of a link address.
	// gopacket refuses one whose address is longer, as on tunnels and InfiniBand.
	case layers.LinkTypeLinuxSLL:
		if len(data) >= 16 {
			next, data = layers.EthernetType(binary.BigEndian.Uint16(data[14:])), data[16:]
		}
	case layers.LinkTypeLinuxSLL2:
		if len(data) >= 20 {
			next, data = layers.EthernetType(binary.BigEndian.Uint16(data)), data[20:]
		}
	default:
		return nil, false
	}
	for (next == layers.EthernetTypeDot1Q || next == layers.EthernetTypeQinQ || next == oldQinQ) && decode(&d.vlan, data) {
		next, data = d.vlan.Type, d.vlan.Payload
	}
	if next != layers.EthernetTypeIPv4 && next != layers.EthernetTypeIPv6 {
		return nil, true
	}
	return data, true
}

type ipPacket struct {
	from, to netip.Addr
	protocol layers.IPProtocol
	payload  []byte
	snapped  int // bytes that the header counts and the capture left out
}

// stripIP does not join fragments. TCP avoids them, and what they carried is
// reported as a gap.
func (d *dissector) stripIP(data []byte) (p ipPacket, ok bool) {
	switch {
	case len(data) == 0:
		return p, false
	case data[0]>>4 == 4 && decode(&d.ip4, data):
		return ipPacket{
			from: netip.AddrFrom4([4]byte(d.ip4.SrcIP)), to: netip.AddrFrom4([4]byte(d.ip4.DstIP)),
			protocol: d.ip4.Protocol, payload: d.ip4.Payload,
			snapped: max(0, int(d.ip4.Length)-len(data)),
		}, d.ip4.FragOffset == 0
	case data[0]>>4 == 6 && decode(&d.ip6, data):
		p = ipPacket{
			from: netip.AddrFrom16([16]byte(d.ip6.SrcIP)), to: netip.AddrFrom16([16]byte(d.ip6.DstIP)),
			protocol: d.ip6.NextHeader, payload: d.ip6.Payload,
			snapped: max(0, len(d.ip6.Contents)+int(d.ip6.Length)-len(data)),
		}
		if d.ip6.HopByHop != nil {
			p.protocol = d.ip6.HopByHop.NextHeader
		}
		for (p.protocol == layers.IPProtocolIPv6Routing || p.protocol == layers.IPProtocolIPv6Destination) && decode(&d.extension, p.payload) {
			p.protocol, p.payload = d.extension.NextHeader, d.extension.Payload
		}
		return p, true
	}
	return p, false
}

// later returns the later of two times.
func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
