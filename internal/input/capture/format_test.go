package capture

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"encoding/binary"
	"errors"
	"math/big"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pierrec/lz4/v4"

	"bmpcollector/internal/testkit/testenv"
)

// packedBy compresses data with a program of the system.
func packedBy(t *testing.T, data []byte, program string, args ...string) []byte {
	cmd := exec.Command(testenv.Program(t, program), args...)
	cmd.Stdin = bytes.NewReader(data)
	out, err := cmd.Output()
	must(t, err)
	return out
}

func TestOtherCompressions(t *testing.T) {
	data := slices.Concat(session(4000)...)
	var lz bytes.Buffer
	w := lz4.NewWriter(&lz)
	must(t, w.Apply(lz4.BlockSizeOption(lz4.Block64Kb)))
	_, err := w.Write(data)
	must(t, errors.Join(err, w.Close()))
	for name, file := range map[string][]byte{
		"bzip2": packedBy(t, data, "bzip2", "-1"), "xz": packedBy(t, data, "xz", "-1", "--block-size=64KiB"), "lz4": lz.Bytes(),
	} {
		t.Run(name, func(t *testing.T) {
			readAll(t, file).expect(t, want{Connection{}, data, EndOfFile}).warned(t)
			readAll(t, gzipped(t, file)).expect(t, want{Connection{}, data, EndOfFile}).warned(t)
			readAll(t, slices.Concat(file, file)).expect(t, want{Connection{}, slices.Concat(data, data), EndOfFile}).warned(t)
			// Wherever the file is cut, the messages are right and the cut is reported.
			for cut := len(file) / 2; cut < len(file)-8; cut += len(file) / 23 {
				r := readAll(t, file[:cut])
				if len(r.streams) != 1 || !bytes.HasPrefix(data, r.streams[0].data) || r.err != nil || !strings.Contains(strings.Join(r.warnings, ""), "the file is truncated") {
					t.Errorf("cut at %d of %d: error %v, warnings %q", cut, len(file), r.err, r.warnings)
				}
			}
		})
	}
}

// The decoder of xz holds back what its last 21 bytes of input say.
func TestACutFileGivesWhatItsOwnProgramPrints(t *testing.T) {
	messages := session(30_000)
	for program, heldBack := range map[string]int{"gzip": 0, "bzip2": 0, "zstd": 0, "xz": 21} {
		file := packedBy(t, slices.Concat(messages...), program, "-1")
		for cut := len(file) / 2; cut < len(file); cut += len(file) / 7 {
			unpack := exec.Command(testenv.Program(t, program), "-dc")
			unpack.Stdin = bytes.NewReader(file[:cut-heldBack])
			printed, _ := unpack.Output() // It fails at the cut.
			if r := readAll(t, file[:cut]); len(r.streams) != 1 || len(r.streams[0].data) < len(readAll(t, printed).streams[0].data) {
				t.Errorf("%s, cut at %d of %d: less was read than its %d bytes: %v", program, cut, len(file), len(printed), r.err)
			}
		}
	}
}

func TestForeignFilesAreNamedWithTheFix(t *testing.T) {
	data := slices.Concat(session(3)...)
	var tarred, zipped bytes.Buffer
	tw := tar.NewWriter(&tarred)
	must(t, tw.WriteHeader(&tar.Header{Name: "r1.bmp", Size: int64(len(data))}))
	_, err := tw.Write(data)
	must(t, errors.Join(err, tw.Close()))
	zw := zip.NewWriter(&zipped)
	member, err := zw.CreateHeader(&zip.FileHeader{Name: "r1.bmp"})
	must(t, err)
	_, err = member.Write(data)
	must(t, errors.Join(err, zw.Close()))
	for _, c := range []struct {
		file []byte
		fix  string
	}{
		{tarred.Bytes(), "tar -xf"},
		{gzipped(t, tarred.Bytes()), "tar -xf"},
		{packedBy(t, tarred.Bytes(), "xz"), "tar -xf"},
		{zipped.Bytes(), "unzip"},
		{packedBy(t, data, "xz", "--format=lzma"), "xz -d"},
		{gzipped(t, gzipped(t, gzipped(t, gzipped(t, data)))), "unpack it first"},
		{[]byte("<!DOCTYPE html><title>404</title>"), "download"},
		{[]byte(`{"type":"router_up"}` + "\n"), "name the recording"},
	} {
		if r := readAll(t, c.file); !errors.Is(r.err, ErrNoBMP) || !strings.Contains(r.err.Error(), c.fix) || len(r.streams) > 0 {
			t.Errorf("got %v and %d connections, want %q", r.err, len(r.streams), c.fix)
		}
	}
}

// ng lays out pcapng blocks from the specification, in one byte order.
type ng struct{ binary.AppendByteOrder }

func (n ng) words(list ...uint32) (b []byte) {
	for _, w := range list {
		b = n.AppendUint32(b, w)
	}
	return b
}

func (n ng) pair(a, b uint16) []byte { return n.AppendUint16(n.AppendUint16(nil, a), b) }

func padded(b []byte) []byte { return slices.Concat(b, make([]byte, -len(b)&3)) }

func (n ng) block(kind uint32, parts ...[]byte) []byte {
	body := padded(slices.Concat(parts...))
	return slices.Concat(n.words(kind, uint32(12+len(body))), body, n.words(uint32(12+len(body))))
}

func (n ng) section(major, minor uint16) []byte {
	return n.block(0x0a0d0d0a, n.words(0x1a2b3c4d), n.pair(major, minor), n.words(0xffffffff, 0xffffffff))
}

func (n ng) option(code uint16, value ...byte) []byte {
	return slices.Concat(n.pair(code, uint16(len(value))), padded(value))
}

// rawIP describes an interface whose frames are IP packets.
func (n ng) rawIP(options ...[]byte) []byte {
	return n.block(1, n.pair(101, 0), n.words(0), slices.Concat(options...))
}

func (n ng) packet(index uint32, ticks uint64, data []byte) []byte {
	return n.block(6, n.words(index, uint32(ticks>>32), uint32(ticks), uint32(len(data)), uint32(len(data))), data)
}

var _, helloPacket = segments(connV4, 1, initiation, 99)[0].ip()

func TestEveryTimeResolution(t *testing.T) {
	const ticks, offset = 0xfedc_ba98_7654_3210, 1_000_000_000
	for _, n := range []ng{{binary.LittleEndian}, {binary.BigEndian}} {
		for resolution := range 256 {
			base := int64(10)
			if resolution >= 128 {
				base = 2
			}
			perSecond := new(big.Int).Exp(big.NewInt(base), big.NewInt(int64(resolution%128)), nil)
			count := new(big.Int).SetUint64(ticks)
			count.Mod(count, new(big.Int).Mul(perSecond, big.NewInt(1<<30))) // Within 34 years.
			nanos := new(big.Int).Mul(count, big.NewInt(1e9))
			at := time.Unix(offset, nanos.Div(nanos, perSecond).Int64())

			file := slices.Concat(n.section(1, 0), n.rawIP(),
				n.rawIP(n.option(2, 'e', 't', 'h'), n.option(9, byte(resolution)), n.option(14, n.AppendUint64(nil, offset)...), n.option(0)),
				n.packet(1, count.Uint64(), helloPacket))
			if got := readAll(t, file).expect(t, want{connV4, initiation, EndOfFile}).streams[0].last; !got.Equal(at) {
				t.Errorf("if_tsresol %#x: got %v, want %v", resolution, got, at.UTC())
			}
		}
	}
}

func TestPcapngVersionsAndBlocks(t *testing.T) {
	n, size := ng{binary.BigEndian}, uint32(len(helloPacket))
	hello, micros := want{connV4, initiation, EndOfFile}, uint64(epoch.UnixMicro())
	for name, c := range map[string]struct {
		file []byte
		at   time.Time
	}{
		"version 1.2":   {slices.Concat(n.section(1, 2), n.rawIP(), n.packet(0, micros, helloPacket)), epoch},
		"unknown block": {slices.Concat(n.section(1, 0), n.block(0xbad, noise(1, 9)), n.rawIP(), n.block(4), n.packet(0, micros, helloPacket)), epoch},
		"obsolete":      {slices.Concat(n.section(1, 0), n.rawIP(), n.block(2, n.pair(0, 7), n.words(uint32(micros>>32), uint32(micros), size, size), helloPacket)), epoch},
		"simple":        {slices.Concat(n.section(1, 0), n.rawIP(), n.block(3, n.words(size), helloPacket)), time.Time{}},
		"absurd time":   {slices.Concat(n.section(1, 0), n.rawIP(n.option(9, 0)), n.packet(0, 1<<63, helloPacket)), time.Time{}},
	} {
		r := readAll(t, c.file).expect(t, hello)
		if r.warned(t); !r.streams[0].last.Equal(c.at) {
			t.Errorf("%s: the time is %v", name, r.streams[0].last)
		}
	}
	readAll(t, slices.Concat(n.section(2, 0), n.packet(9, 0, nil), n.section(1, 0), n.rawIP(), n.packet(0, micros, helloPacket))).
		expect(t, hello).warned(t, "pcapng version 2.0 is not supported")
	if r := readAll(t, slices.Concat(n.section(1, 0), n.packet(0, 0, helloPacket))); r.err == nil || !strings.Contains(r.err.Error(), "interface 0") {
		t.Errorf("a packet with no interface: %v", r.err)
	}
}
