package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/zstd"

	"bmpcollector/internal/testkit/testenv"
)

func gzipped(t testing.TB, data []byte) []byte {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	_, err := w.Write(data)
	must(t, errors.Join(err, w.Close()))
	return file.Bytes()
}

func zstded(t testing.TB, data []byte) []byte {
	w, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	must(t, err)
	return w.EncodeAll(data, nil)
}

func TestFormats(t *testing.T) {
	data := slices.Concat(session(20)...)
	packets := connection(connV4, 1000, data, 100)
	for format, c := range map[string]struct {
		file []byte
		want want
	}{
		"raw":    {data, want{Connection{}, data, EndOfFile}},
		"pcap":   {pcap(t, packets), want{connV4, data, EndClosed}},
		"pcapng": {pcapngOn(t, links["ethernet"], packets), want{connV4, data, EndClosed}},
	} {
		skippable := []byte("\x50\x2a\x4d\x18\x01\x00\x00\x00x")
		for name, file := range map[string][]byte{
			"": c.file, "gzip": gzipped(t, c.file), "zstd": zstded(t, c.file),
			"gzip members": slices.Concat(gzipped(t, c.file[:50]), gzipped(t, c.file[50:])),
			"zstd frames":  slices.Concat(skippable, zstded(t, c.file[:50]), zstded(t, c.file[50:])),
		} {
			t.Run(format+" "+name, func(t *testing.T) {
				r := &result{}
				r.Summary, r.err = Read(iotest.OneByteReader(bytes.NewReader(file)), Options{}, r.handler(t))
				r.expect(t, c.want).warned(t)
				compression, _, _ := strings.Cut(name, " ")
				if r.Format != format || r.Compression != compression || r.Messages != int64(len(session(20))) {
					t.Errorf("summary %+v", r.Summary)
				}
			})
		}
	}
}

func TestLinkTypes(t *testing.T) {
	data := slices.Concat(session(3)...)
	for name, l := range links {
		t.Run(name, func(t *testing.T) {
			// Segments of 5 bytes get Ethernet padding, which is not payload.
			for _, c := range []Connection{connV4, connV6} {
				readAll(t, pcapOn(t, l, connection(c, 1, data, 5))).expect(t, want{c, data, EndClosed}).warned(t)
			}
		})
	}
	t.Run("several in one pcapng", func(t *testing.T) {
		readAll(t, slices.Concat(
			pcapngOn(t, links["cooked"], connection(connV4, 1, data, 99)),
			pcapngOn(t, link{105, links["raw"].header}, connection(connV4, 1, data, 99)),
			pcapngOn(t, links["raw"], connection(connV6, 1, data, 99)),
		)).expect(t, want{connV4, data, EndClosed}, want{connV6, data, EndClosed}).warned(t, "link type 105 is not supported")
	})
}

func TestStartAtEveryByte(t *testing.T) {
	msgs := session(120)
	data := slices.Concat(msgs...)
	for i, cut, boundary := 0, 0, 0; cut <= len(data)-len(msgs[len(msgs)-1]); cut++ {
		if cut > boundary {
			boundary += len(msgs[i])
			i++
		}
		if 6 < i && i < 115 {
			continue
		}
		var warnings []string
		if cut < boundary {
			warnings = []string{fmt.Sprintf("skipped %d bytes", boundary-cut)}
		}
		readAll(t, data[cut:]).expect(t, want{Connection{}, data[boundary:], EndOfFile}).warned(t, warnings...)
		readAll(t, pcap(t, segments(connV4, 7, data[cut:], 30+cut%200))).
			expect(t, want{connV4, data[boundary:], EndOfFile}).warned(t, warnings...)
	}
}

func TestRawCutAtEveryByte(t *testing.T) {
	msgs := session(2)
	data := slices.Concat(msgs...)
	whole := len(msgs[0])
	for _, m := range msgs[1:] {
		for n := 1; n < len(m); n++ {
			readAll(t, data[:whole+n]).expect(t, want{Connection{}, data[:whole], EndOfFile}).
				warned(t, fmt.Sprintf("raw BMP, offset %d: the last message is truncated after %d bytes", whole, n))
		}
		whole += len(m)
	}
}

func TestTruncatedFiles(t *testing.T) {
	data := slices.Concat(session(4000)...)
	packets := connection(connV4, 1, data, 1400)
	file := pcap(t, packets)
	for name, file := range map[string][]byte{
		"pcap": file, "pcapng": pcapngOn(t, links["raw"], packets),
		"pcap gzip": gzipped(t, file), "pcap zstd": zstded(t, file), "raw gzip": gzipped(t, data), "raw zstd": zstded(t, data),
	} {
		r := readAll(t, file[:len(file)*3/4])
		must(t, r.err)
		if got := r.streams[0].data; len(got) < len(data)/4 || !bytes.HasPrefix(data, got) {
			t.Errorf("%s: got %d of %d bytes, or the wrong ones", name, len(got), len(data))
		}
		if !strings.Contains(strings.Join(r.warnings, "\n"), "the file is truncated") {
			t.Errorf("%s: warnings %q", name, r.warnings)
		}
	}
	const fileHeader, recordHeader, headers = 24, 16, 54
	two := pcap(t, segments(connV4, 1, slices.Concat(initiation, initiation), len(initiation)))
	readAll(t, two[:fileHeader+2*recordHeader+headers+len(initiation)]).
		expect(t, want{connV4, initiation, EndOfFile}).warned(t, "the file is truncated")
}

func TestDamagedFile(t *testing.T) {
	r := readAll(t, slices.Concat(pcap(t, segments(connV4, 1, initiation, 99)), bytes.Repeat([]byte{0x7f}, 99)))
	if r.err == nil || errors.Is(r.err, ErrNoBMP) || !strings.Contains(r.err.Error(), "after packet 1") {
		t.Errorf("got %v", r.err)
	}
	r.err = nil
	r.expect(t, want{connV4, initiation, EndOfFile})
}

func TestOddMessagesAreDelivered(t *testing.T) {
	malformed, unknown := message(3, 0, []byte("no peer header")), message(3, 100, noise(1, 300))
	for name, data := range map[string][]byte{
		"malformed first":  slices.Concat(malformed, route(1)),
		"malformed alone":  malformed,
		"unknown first":    slices.Concat(unknown, route(1)),
		"unassigned later": slices.Concat(route(1), message(4, 77), route(2)),
		"empty initiation": message(3, 4),
		"largest":          slices.Concat(route(1), message(3, 0, make([]byte, DefaultMaxMessage-6))),
	} {
		t.Run(name, func(t *testing.T) {
			readAll(t, data).expect(t, want{Connection{}, data, EndOfFile}).warned(t)
			readAll(t, pcap(t, connection(connV4, 1, data, 1000))).expect(t, want{connV4, data, EndClosed}).warned(t)
		})
	}
}

func TestBrokenHeaderEndsOneConnection(t *testing.T) {
	for header, cause := range map[string]string{
		"\x09\x00\x00\x00\x10\x00": "version 9", "\x03\x00\x00\x00\x05\x00": "length 5", "\x03\x00\x10\x00\x01\x00": "length 1048577",
	} {
		data := slices.Concat(initiation, []byte(header), route(1))
		for _, size := range []int{1, 1000} {
			r := readAll(t, pcap(t, connection(connV4, 1, data, size), connection(connV6, 1, route(2), size)))
			r.expect(t, want{connV4, initiation, EndBadFraming}, want{connV6, route(2), EndClosed}).
				warned(t, fmt.Sprintf("router 192.0.2.1:40000 to 192.0.2.100:11019, offset %d: broken BMP header %x", len(initiation), header))
			if e := r.streams[0].end; string(e.Header) != header || e.Offset != int64(len(initiation)) || !strings.Contains(e.Err.Error(), cause) {
				t.Errorf("%s: end %+v", cause, e)
			}
		}
	}
	r := &result{}
	r.Summary, r.err = Read(bytes.NewReader(slices.Concat(initiation, route(1))), Options{MaxMessage: 50}, r.handler(t))
	r.expect(t, want{Connection{}, initiation, EndBadFraming})
}

func TestNoBMP(t *testing.T) {
	snapped := connection(connV4, 1, route(1), 999)
	snapped[1].snap = 40
	for name, c := range map[string]struct {
		file  []byte
		cause string
	}{
		"empty":        {nil, "empty"},
		"empty gzip":   {gzipped(t, nil), "empty"},
		"cut gzip":     {gzipped(t, route(1))[:11], "cut off"},
		"gzip header":  {gzipped(t, route(1))[:5], "broken gzip header"},
		"one byte":     {[]byte{3}, "no whole message"},
		"half":         {route(1)[:60], "no whole message"},
		"text":         {[]byte("hello, world\n"), "not pcap, pcapng, MRT or raw BMP"},
		"random":       {noise(1, 3<<20), "not pcap, pcapng, MRT or raw BMP"},
		"pcap header":  {pcap(t)[:10], "broken pcap header"},
		"empty pcap":   {pcap(t), "0 packets"},
		"only BGP":     {pcap(t, segments(connV4, 1, update(1), 99)), "1 packets"},
		"snap length":  {pcap(t, snapped), "tcpdump -s 0"},
		"BMP over UDP": {pcap(t, []packet{{conn: connV4, udp: true, data: route(1)}}), "1 packets"},
	} {
		if r := readAll(t, c.file); !errors.Is(r.err, ErrNoBMP) || !strings.Contains(r.err.Error(), c.cause) || len(r.streams) > 0 {
			t.Errorf("%s: got %v and %d connections, want %q", name, r.err, len(r.streams), c.cause)
		}
	}
}

func TestLivePipe(t *testing.T) {
	for name, first := range map[string][]byte{
		"raw":         initiation,
		"raw, joined": slices.Concat(route(1)[20:], route(2)),
		"pcap":        pcap(t, segments(connV4, 1, initiation, 99)),
		"pcap, joined": pcap(t, segments(connV4, 1, route(1), 999),
			[]packet{{conn: reverse(connV4), flags: flagACK, ack: uint32(1 + len(route(1)))}}),
		"pcapng": pcapngOn(t, links["raw"], segments(connV4, 1, initiation, 99)),
	} {
		synctest.Test(t, func(t *testing.T) {
			in, out := io.Pipe()
			defer out.Close()
			r := &result{}
			go func() { _, r.err = Read(in, Options{}, r.handler(t)) }()
			_, err := out.Write(first)
			must(t, err)
			synctest.Wait()
			if len(r.streams) != 1 || len(r.streams[0].data) == 0 {
				t.Errorf("%s: nothing was delivered while the pipe was open", name)
			}
		})
	}
}

type failingStream struct {
	err   error
	calls *int
}

func (s failingStream) Messages([]byte, time.Time) error { *s.calls++; return s.err }
func (s failingStream) Lost(Loss) error                  { *s.calls++; return s.err }
func (s failingStream) End(End) error                    { *s.calls++; return s.err }

func TestCallbackErrorStopsRead(t *testing.T) {
	data := slices.Concat(session(9)...)
	for _, file := range [][]byte{data, pcap(t, connection(connV4, 1, data, 99))} {
		s := failingStream{errors.New("disk full"), new(int)}
		_, err := Read(bytes.NewReader(file), Options{}, Handler{Open: func(Connection) (Stream, error) { return s, nil }})
		if !errors.Is(err, s.err) || *s.calls != 1 {
			t.Errorf("got %v after %d calls", err, *s.calls)
		}
		_, err = Read(bytes.NewReader(file), Options{}, Handler{Open: func(Connection) (Stream, error) { return nil, s.err }})
		if !errors.Is(err, s.err) {
			t.Errorf("got %v", err)
		}
	}
}

func TestProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen strings.Builder
		p := newProgress(bytes.NewReader(make([]byte, 8e6)), &screen, "big.pcap", 8e6)
		for _, want := range []string{"", eraseLine + "big.pcap: 25%, 2.0 MB, 1.0 MB/s, 6s left"} {
			_, err := p.Read(make([]byte, 1e6))
			must(t, err)
			if screen.String() != want {
				t.Errorf("got %q, want %q", screen.String(), want)
			}
			time.Sleep(2 * time.Second)
		}
		if p.Clear(); !strings.HasSuffix(screen.String(), eraseLine) {
			t.Errorf("the line stays: %q", screen.String())
		}
	})
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	if NewProgress(log, log).terminal != nil {
		t.Error("a file was taken for a terminal")
	}
}

func TestPublicCaptures(t *testing.T) {
	dir := testenv.Captures(t)
	text, err := os.ReadFile(filepath.Join(dir, "expected.json"))
	must(t, err)
	var expected map[string]struct {
		Sessions int
		Messages map[string]int
	}
	must(t, json.Unmarshal(text, &expected))
	if len(expected) == 0 {
		t.Fatal("expected.json lists no capture")
	}
	for name, want := range expected {
		t.Run(name, func(t *testing.T) {
			file, err := os.ReadFile(filepath.Join(dir, name))
			must(t, err)
			r := readAll(t, file)
			must(t, r.err)
			if len(r.streams) != want.Sessions {
				t.Errorf("got %d sessions, want %d", len(r.streams), want.Sessions)
			}
			for code, kind := range []string{"route_monitoring", "stats", "peer_down", "peer_up", "initiation", "termination", "mirroring"} {
				got := 0
				for _, s := range r.streams {
					got += s.types[code]
				}
				if got != want.Messages[kind] {
					t.Errorf("got %d of %s, want %d; warnings %q", got, kind, want.Messages[kind], r.warnings)
				}
			}
			for _, s := range r.streams {
				checkEveryStart(t, s.data)
			}
		})
	}
}

// checkEveryStart makes sure that, wherever a recording of this real stream
// might begin, the search finds its messages and nothing else.
func checkEveryStart(t *testing.T, data []byte) {
	for at := 0; at < len(data); {
		size, _ := messageSize(data[at:], DefaultMaxMessage)
		if v, _ := recognize(data[at:], DefaultMaxMessage); v != yes && data[at+5] <= typeMirroring {
			t.Fatalf("not recognised: %x", data[at:at+size])
		}
		if n, found := search(data[at+1:], DefaultMaxMessage, true); found && n+1 < size {
			t.Fatalf("found a message %d bytes into %x", n+1, data[at:at+size])
		}
		at += size
	}
}

func FuzzRead(f *testing.F) {
	data := slices.Concat(session(1)...)
	packets := connection(connV4, 1, data, 200)
	packets[1], packets[3] = packets[3], packets[1]
	f.Add(data)
	f.Add(data[40:])
	f.Add(gzipped(f, data))
	f.Add(zstded(f, pcap(f, packets)))
	f.Add(pcap(f, packets[2:], []packet{{conn: reverse(connV4), flags: flagRST}, {conn: connV6, udp: true}}))
	f.Add(pcapngOn(f, links["cooked2"], segments(connV6, 1, data[9:300], 100)))
	for _, l := range links {
		f.Add(pcapOn(f, l, connection(connV6, 1, initiation, 20)))
	}
	n := ng{binary.BigEndian}
	f.Add(slices.Concat(n.section(1, 2), n.rawIP(n.option(9, 0x8a), n.option(14, noise(1, 8)...)), n.packet(0, 1, helloPacket), n.block(3, n.words(99), helloPacket)))
	f.Fuzz(func(t *testing.T, file []byte) {
		r := readAll(t, file)
		if r.err == nil && len(r.streams) == 0 && r.Format != formatMRT || r.Connections != len(r.streams) {
			t.Fatalf("summary %+v, error %v, %d streams", r.Summary, r.err, len(r.streams))
		}
	})
}

func BenchmarkRead(b *testing.B) {
	data := slices.Concat(session(200_000)...)
	for name, file := range map[string][]byte{
		"raw": data, "pcap": pcap(b, connection(connV4, 1, data, 1448)),
		"foreign": pcap(b, segments(connV6, 1, noise(1, len(data)), 1448), segments(connV4, 1, initiation, 99)),
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(file)))
			b.ReportAllocs()
			h := Handler{Open: func(Connection) (Stream, error) { return failingStream{calls: new(int)}, nil }}
			for b.Loop() {
				_, err := Read(bytes.NewReader(file), Options{}, h)
				must(b, err)
			}
		})
	}
}
