package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

func TestAnExportThatAReconnectionCutsFails(t *testing.T) {
	const routes = 100_000 // Their JSON is more than the sockets and the pipe can hold.
	c, table := newCollector(t), load.Table{Name: "edge1", Routes: routes}.Bytes()
	c.start("run", "--output", os.DevNull, "--live-rib", "1GiB")
	conn := c.connect(table)
	c.awaitMetric("bmpcollector_live_rib_routes", routes)

	var stderr bytes.Buffer
	out, in := io.Pipe()
	cmd := exec.Command(binary(t, "bmpcollector"), "routes", "--all", "--format", "json", "--url", c.HTTP)
	cmd.Stdout, cmd.Stderr = in, &stderr
	export := testenv.Start(t, cmd)
	if _, err := out.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	_ = conn.Close()
	c.connect(load.Table{Name: "edge1", Routes: 10}.Bytes())
	c.awaitMetric("bmpcollector_live_rib_routes", 10)
	go func() { _, _ = io.Copy(io.Discard, out) }()
	if status := export.Wait(); status != 1 || !strings.Contains(stderr.String(), "went away while") {
		t.Errorf("status %d: %s", status, &stderr)
	}
	_ = in.Close()
	c.stop()
}

// numberedRouter writes a session of BMP version 4, in which routes have path IDs.
type numberedRouter struct {
	out    *bufio.Writer
	seq    uint64
	routes int // That it has announced or withdrawn.
}

func (r *numberedRouter) tlvs(update []byte) []byte {
	b := bmptlv.Builder{Plain: update == nil}
	if b.Scheme = bmptlv.D21; update != nil {
		b.Update(update)
	}
	tlvs, _ := b.Sequence(r.seq).Bytes() // This scheme has codes for both.
	r.seq++
	return tlvs
}

func nthPeer(n int) bmp.PeerHeader {
	address := netip.AddrFrom4([4]byte{100, 64, byte(n >> 8), byte(n)})
	return bmp.NewPeer(address, 64600, address)
}

// A failed write shows in Flush.
func (r *numberedRouter) send(kind bmp.Type, peer int, body ...[]byte) {
	_, _ = r.out.Write(bmp.AppendPeerMessage(nil, 4, kind, nthPeer(peer), body...))
}

func (r *numberedRouter) peerUp(peer int) {
	local, paths := netip.MustParseAddr("192.0.2.1"), bgpwrite.AddPath(bgpparse.IPv4Unicast, bgpwrite.Send|bgpwrite.Receive)
	_, _ = r.out.Write(bmp.PeerUp{
		LocalAddr: local, TLVs: r.tlvs(nil), SentOpen: bgpwrite.Open(64500, local, paths), ReceivedOpen: bgpwrite.Open(64600, local.Next(), paths),
	}.Append(nil, 4, nthPeer(peer)))
}

// route announces a path to the prefix n, or withdraws it if there are no attributes.
func (r *numberedRouter) route(peer, n, id int, attributes ...[]byte) {
	nlri := bgpwrite.WithPathID(uint32(id), []byte{24, byte(n>>16) + 1, byte(n >> 8), byte(n)})
	update := bgpwrite.Withdraw(bgpparse.IPv4Unicast, nlri)
	if attributes != nil {
		update = bgpwrite.Announce(bgpparse.IPv4Unicast, netip.MustParseAddr("192.0.2.2"), nlri, attributes...)
	}
	r.send(bmp.TypeRouteMonitoring, peer, r.tlvs(update))
	r.routes++
}

// BenchmarkLongLife wears a live RIB of 64 MiB as months of use would. It reports what that
// adds to the peak of resident memory, as a multiple of the limit, and what it still holds.
func BenchmarkLongLife(b *testing.B) {
	const limitMiB = 64
	path := bgpwrite.Path(64600, 65000)
	for name, live := range map[string]func(*numberedRouter){
		"growing-attributes": func(r *numberedRouter) {
			for size := 4; size <= 148; size += 12 {
				for n := range 60_000 {
					r.route(1, n, 1, path, bgpwrite.Communities(slices.Repeat([]uint32{uint32(n)}, size)...))
				}
			}
		},
		"dynamic-neighbours": func(r *numberedRouter) {
			for n := range 1000 {
				r.route(1, n, 1, path)
			}
			for peer := 2; peer < 32_000; peer++ {
				const remoteClosed = 4
				r.peerUp(peer)
				r.route(peer, 1, 1, path)
				r.send(bmp.TypePeerDown, peer, []byte{remoteClosed}, r.tlvs(nil))
			}
		},
		"path-IDs-after-a-gap": func(r *numberedRouter) {
			r.seq++
			for id := range 300_000 {
				if r.route(1, id%1000, id, path); id >= 1000 {
					r.route(1, id%1000, id-1000)
				}
			}
		},
	} {
		run := func(b *testing.B, program string, limitMiB int) *collector {
			c := newCollector(b)
			c.program, c.DataDir = program, ramDisk(b)
			args := []string{"--output", os.DevNull, "--output-filter", "type=data_loss", "--live-rib", fmt.Sprint(limitMiB << 20)}
			if program == "" { // The history has memory of its own.
				args = append(args, "--history", "0")
			}
			c.start("run", args...)
			r := &numberedRouter{out: bufio.NewWriter(c.connect())}
			_, _ = r.out.Write(bmp.AppendMessage(nil, 4, bmp.TypeInitiation, r.tlvs(nil)))
			r.peerUp(1)
			if live(r); r.out.Flush() != nil {
				b.Fatal(c.Log())
			}
			c.awaitMetric("bmpcollector_routes_total", r.routes)
			testenv.Eventually(b, 5*time.Minute, "the live RIB", func() bool { return limitMiB == 0 || liveStatus(b, c).LagBytes == 0 })
			return c
		}
		for build, program := range map[string]string{"released": released(b), "this": ""} {
			b.Run(name+"/"+build, func(b *testing.B) {
				without, with := run(b, program, 0), run(b, program, limitMiB)
				status := liveStatus(b, with)
				b.ReportMetric((peakMiB(b, with.Process)-peakMiB(b, without.Process))/limitMiB, "RSS/limit")
				b.ReportMetric(float64(status.Bytes)/(limitMiB<<20), "estimate/limit")
				b.ReportMetric(float64(status.Routes), "routes")
				b.ReportMetric(float64(status.PeersOmitted), "peers-omitted")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}
