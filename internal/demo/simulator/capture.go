package simulator

import (
	"cmp"
	"errors"
	"io"
	"net"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// WriteCapture writes, without waiting, the pcap file of a simulation that
// begins at start. As decoding a capture dates events by its packets, that
// gives a history of any length at once. The sessions are left open.
func WriteCapture(w io.Writer, start time.Time, opts Options) error {
	if opts.Duration <= 0 {
		return errors.New("a capture of the simulated network needs a duration")
	}
	n := newNetwork(opts, start)
	if opts.Calm { // A recording ends with its last message.
		n.after(opts.Duration-n.now, n.reflector.exporter.sendStats)
	}
	return n.record(w).play()
}

// recording writes what the routers of a network send as a pcap file.
type recording struct {
	*network
	file   *pcapgo.Writer
	buffer gopacket.SerializeBuffer
	port   layers.TCPPort
	// hangUp ends a router's connection.
	hangUp map[*router]func()
	err    error
}

func (n *network) record(w io.Writer) *recording {
	const snapLength, firstPort = 65535, 49152
	c := &recording{network: n, file: pcapgo.NewWriter(w), buffer: gopacket.NewSerializeBuffer(), port: firstPort, hangUp: map[*router]func(){}}
	c.err = c.file.WriteFileHeader(snapLength, layers.LinkTypeRaw)
	for _, r := range n.routers {
		c.connect(r)
	}
	return c
}

func (c *recording) connect(r *router) {
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: r.source.AsSlice(), DstIP: net.IP{127, 0, 0, 1}}
	tcp := &layers.TCP{SrcPort: c.port, DstPort: 11019, SYN: true, Window: 65535}
	c.err = cmp.Or(c.err, tcp.SetNetworkLayerForChecksum(ip))
	write := func(payload []byte) {
		if c.err == nil {
			c.err = gopacket.SerializeLayers(c.buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, tcp, gopacket.Payload(payload))
		}
		if packet := c.buffer.Bytes(); c.err == nil {
			c.err = c.file.WritePacket(gopacket.CaptureInfo{Timestamp: c.wallTime(c.now), CaptureLength: len(packet), Length: len(packet)}, packet)
		}
		tcp.Seq += uint32(len(payload))
	}
	write(nil)
	tcp.SYN, tcp.ACK, tcp.Seq = false, true, 1
	r.exporter.start(write)
	c.hangUp[r] = func() {
		tcp.FIN, r.exporter.write = true, nil
		write(nil)
		c.port++
	}
}

func (c *recording) play() error {
	for c.err == nil && !c.over() {
		c.step()
	}
	return c.err
}
