package e2e

import (
	"bytes"
	wire "encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

const benchmarkROAs = 1_000_000

// roasFor signs the first router's routes at random, and one in fifty for the wrong origin.
func roasFor(b *testing.B, w workload) (roas []rpki.ROA) {
	var update bgpparse.Update
	var nlri bgpparse.NLRI
	for data := w.routers[0]; len(data) > 0; data = data[wire.BigEndian.Uint32(data[1:]):] {
		if bmp.Type(data[5]) != bmp.TypeRouteMonitoring {
			continue
		}
		_, body, _, _ := bgpparse.Split(data[bmp.HeaderLen+bmp.PeerHeaderLen:])
		if err := update.Decode(body, false); err != nil {
			b.Fatal(err)
		}
		origin, _ := update.Attributes.ASPath.OriginASN()
		for i := range update.Blocks {
			for reader := update.Blocks[i].Reader(false); reader.Next(&nlri); {
				roas = append(roas, rpki.ROA{Prefix: nlri.Prefix, MaxLength: uint8(nlri.Prefix.Bits()), ASN: origin + uint32(len(roas)%50/49)})
			}
		}
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(roas), func(i, j int) { roas[i], roas[j] = roas[j], roas[i] })
	return roas[:benchmarkROAs]
}

// exportFile writes the ROAs as rpki-client does, but in no order.
func exportFile(b *testing.B, roas []rpki.ROA) string {
	text := []byte(`{"roas": [`)
	for _, r := range roas {
		text = fmt.Appendf(text, "\n\t\t{ \"asn\": %d, \"prefix\": \"%s\", \"maxLength\": %d, \"ta\": \"apnic\", \"expires\": 4000000000 },", r.ASN, r.Prefix, r.MaxLength)
	}
	return testenv.ReplaceFile(b, filepath.Join(b.TempDir(), "roas.json"), string(text[:len(text)-1])+"]}")
}

// serveROAs is a cache that answers the first query of each connection from memory, so
// that the time is the client's.
func serveROAs(b *testing.B, roas []rpki.ROA) string {
	answer := []byte{1, 3, 0, 0, 0, 0, 0, 8}
	for _, r := range roas {
		addr := r.Prefix.Addr().AsSlice()
		answer = append(answer, 1, byte(4+len(addr)/8), 0, 0, 0, 0, 0, byte(16+len(addr)), 1, byte(r.Prefix.Bits()), r.MaxLength, 0)
		answer = wire.BigEndian.AppendUint32(append(answer, addr...), r.ASN)
	}
	answer = append(append(answer, 1, 7, 0, 0, 0, 0, 0, 24), make([]byte, 16)...)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = conn.Write(answer)
			_, _ = io.Copy(io.Discard, conn)
			conn.Close()
		}
	}()
	return listener.Addr().String()
}

// BenchmarkRPKILoad times a million ROAs from the start of the process. Its memory is the peak
// above that of a collector without them. The file is then replaced, so that two sets overlap.
func BenchmarkRPKILoad(b *testing.B) {
	roas := roasFor(b, fullTable(b))
	file, idle := exportFile(b, roas), startCollector(b)
	for flag, value := range map[string]string{"rpki-file": file, "rpki": serveROAs(b, roas)} {
		b.Run(flag, func(b *testing.B) {
			began := time.Now()
			c := startCollector(b, "--"+flag, value)
			awaitROAs := func(count int) {
				await(b, "the ROAs", 20*time.Millisecond, func() bool { return int(c.metric("bmpcollector_rpki_roas")) == count })
			}
			awaitROAs(benchmarkROAs)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(time.Since(began).Seconds(), "s")
			b.ReportMetric(cpuTime(b, c.Process).Seconds(), "CPU-s")
			b.ReportMetric(peakMiB(b, c.Process)-peakMiB(b, idle.Process), "more-MiB")
			if value == file {
				if err := os.Rename(exportFile(b, roas[1:]), file); err != nil {
					b.Fatal(err)
				}
				awaitROAs(benchmarkROAs - 1)
				b.ReportMetric(peakMiB(b, c.Process)-peakMiB(b, idle.Process), "more-MiB-after-reload")
			}
		})
	}
}

// BenchmarkRPKIJSONLines holds the rate with a million ROAs against that without.
func BenchmarkRPKIJSONLines(b *testing.B) {
	w := fullTable(b)
	file := exportFile(b, roasFor(b, w))
	inspect := func(path string) { expectLines(b, path, `"rpki":"not-found"`, w.routes-benchmarkROAs) }
	compare(b, 9, toJSONLines(b, "", w, inspect, "--rpki-file", file), rival{"without", 9, toJSONLines(b, "", w, nil)})
}

// BenchmarkRPKIView judges ten full tables in ClickHouse. A quarter of the million ROAs
// are shorter than their route, since the view's work grows with the number of lengths.
func BenchmarkRPKIView(b *testing.B) {
	table := synthetic(load.Table{Routes: tableRoutes, Peers: 10}, 1)(b)
	roas := roasFor(b, fullTable(b))
	for i := 0; i < len(roas); i += 4 {
		shorter := 1 + i/4%4
		if i%4000 == 0 {
			shorter = 1 + i/4000%15
		}
		roas[i].Prefix = netip.PrefixFrom(roas[i].Prefix.Addr(), roas[i].Prefix.Bits()-shorter).Masked()
	}
	server := testenv.StartClickHouse(b)
	storing := exec.Command(binary(b, "bmpcollector"), "decode", "--clickhouse", server.DSN("bmp"), "--rpki-file", exportFile(b, roas), "-")
	storing.Stdin = bytes.NewReader(table.routers[0])
	if out, err := storing.CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	db := server.Open(b, "bmp")
	testenv.Eventually(b, 10*time.Minute, "the merges to end", func() bool { return testenv.QueryLines(b, db, "SELECT count() FROM system.merges")[0] == "0" })
	b.ReportMetric(0, "ns/op")
	for name, view := range map[string]string{"rpki_routes": "rpki_routes", "rpki_routes_at": "rpki_routes_at(at = now64(6))"} {
		began := time.Now()
		counts := testenv.QueryLines(b, db, "SELECT countIf(rpki != ''), countIf(rpki = 'valid') > 900000 FROM "+view)
		if b.ReportMetric(time.Since(began).Seconds(), name+"-s"); counts[0] != fmt.Sprint(table.routes, " 1") {
			b.Fatalf("%s gives %s", name, counts)
		}
	}
}
