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
	const snapLength = 65535
	file := pcapgo.NewWriter(w)
	err := file.WriteFileHeader(snapLength, layers.LinkTypeRaw)
	n, buffer := newNetwork(opts, start), gopacket.NewSerializeBuffer()
	for _, r := range n.routers {
		ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: r.source.AsSlice(), DstIP: net.IP{127, 0, 0, 1}}
		tcp := &layers.TCP{SrcPort: 49152, DstPort: 11019, SYN: true, Window: 65535}
		err = cmp.Or(err, tcp.SetNetworkLayerForChecksum(ip))
		write := func(payload []byte) {
			if err == nil {
				err = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, tcp, gopacket.Payload(payload))
			}
			if packet := buffer.Bytes(); err == nil {
				err = file.WritePacket(gopacket.CaptureInfo{Timestamp: n.wallTime(n.now), CaptureLength: len(packet), Length: len(packet)}, packet)
			}
			tcp.Seq += uint32(len(payload))
		}
		write(nil)
		tcp.SYN, tcp.ACK, tcp.Seq = false, true, 1
		r.exporter.start(write)
	}
	if opts.Calm { // A recording ends with its last message.
		n.after(opts.Duration-n.now, n.reflector.exporter.sendStats)
	}
	for err == nil && !n.over() {
		n.step()
	}
	return err
}
