package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
)

// The block types and options of draft-ietf-opsawg-pcapng that matter here.
const (
	blockSection        = 0x0a0d0d0a
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockPacket         = 6

	optionEnd        = 0
	optionResolution = 9
	optionTimeOffset = 14

	byteOrderMagic = 0x1a2b3c4d
	maxInterfaces  = 1 << 16
)

// pcapngReader reads the frames of a pcapng file. It stands in for gopacket's
// reader, which skips version 1.2 and gets most time resolutions wrong.
type pcapngReader struct {
	in   io.Reader
	warn func(cause string)

	order      binary.ByteOrder
	foreign    bool // The section has a version that cannot be read.
	interfaces []pcapngInterface
	body       []byte
}

type pcapngInterface struct {
	link       layers.LinkType
	snapLength uint32
	resolution uint8
	offset     int64 // Seconds to add to every time.
}

// newPcapngReader reads the first section header.
func newPcapngReader(in io.Reader, warn func(cause string)) (*pcapngReader, error) {
	r := &pcapngReader{in: in, warn: warn, order: binary.BigEndian}
	if _, err := r.readBlock(); err != nil {
		return nil, err
	}
	return r, r.startSection()
}

// next returns the next frame, which is valid until the call after.
func (r *pcapngReader) next() (frame, error) {
	for {
		kind, err := r.readBlock()
		switch {
		case err != nil:
		case kind == blockSection:
			err = r.startSection()
		case r.foreign:
		case kind == blockInterface:
			err = r.addInterface()
		case kind == blockPacket, kind == blockObsoletePacket:
			return r.packet(kind)
		case kind == blockSimplePacket:
			return r.simplePacket()
		}
		if err != nil {
			return frame{}, err
		}
	}
}

// readBlock leaves in r.body what lies between a block's two length fields.
func (r *pcapngReader) readBlock() (kind uint32, err error) {
	// No block is shorter than this. In a section header, the last four bytes give
	// the byte order of the length before them.
	r.body = slices.Grow(r.body[:0], 12)[:12]
	if _, err := io.ReadFull(r.in, r.body); err != nil {
		return 0, err
	}
	if kind = r.order.Uint32(r.body); kind == blockSection {
		if r.order = binary.BigEndian; r.order.Uint32(r.body[8:]) != byteOrderMagic {
			r.order = binary.LittleEndian
		}
		if r.order.Uint32(r.body[8:]) != byteOrderMagic {
			return 0, errors.New("a section header has no byte-order mark")
		}
	}
	length := r.order.Uint32(r.body[4:])
	if length < 12 || length > maxRecord {
		return 0, fmt.Errorf("a block claims to be %d bytes long", length)
	}
	copy(r.body, r.body[8:])
	r.body = slices.Grow(r.body[:4], int(length))[:length-8]
	if _, err := io.ReadFull(r.in, r.body[4:]); errors.Is(err, io.EOF) {
		return 0, io.ErrUnexpectedEOF
	} else if err != nil {
		return 0, err
	}
	r.body = r.body[:length-12]
	return kind, nil
}

func (r *pcapngReader) startSection() error {
	if len(r.body) < 16 {
		return errors.New("a section header is too short")
	}
	// Some tools write version 1.2, which the specification says to read as 1.0.
	// Only another major version has another layout.
	major, minor := r.order.Uint16(r.body[4:]), r.order.Uint16(r.body[6:])
	if r.foreign = major != 1; r.foreign {
		r.warn(fmt.Sprintf("pcapng version %d.%d is not supported; the packets of this section are ignored", major, minor))
	}
	r.interfaces = r.interfaces[:0]
	return nil
}

func (r *pcapngReader) addInterface() error {
	if len(r.body) < 8 {
		return errors.New("an interface description is too short")
	}
	if len(r.interfaces) == maxInterfaces {
		return fmt.Errorf("a section has more than %d interfaces", maxInterfaces)
	}
	const microseconds = 6
	i := pcapngInterface{link: layers.LinkType(r.order.Uint16(r.body)), snapLength: r.order.Uint32(r.body[4:]), resolution: microseconds}
	for options := r.body[8:]; len(options) >= 4; {
		code, size := r.order.Uint16(options), int(r.order.Uint16(options[2:]))
		if options = options[4:]; code == optionEnd || size > len(options) {
			break
		}
		if code == optionResolution && size >= 1 {
			i.resolution = options[0]
		} else if code == optionTimeOffset && size >= 8 {
			i.offset = int64(r.order.Uint64(options))
		}
		options = options[min((size+3)&^3, len(options)):]
	}
	r.interfaces = append(r.interfaces, i)
	return nil
}

func (r *pcapngReader) packet(kind uint32) (frame, error) {
	const headerSize = 20
	b := r.body
	if len(b) < headerSize || int64(r.order.Uint32(b[12:])) > int64(len(b)-headerSize) {
		return frame{}, errors.New("a packet is longer than its block")
	}
	index := r.order.Uint32(b)
	if kind == blockObsoletePacket {
		index = uint32(r.order.Uint16(b))
	}
	if index >= uint32(len(r.interfaces)) {
		return frame{}, fmt.Errorf("a packet names interface %d, but its section describes only %d", index, len(r.interfaces))
	}
	i, captured := &r.interfaces[index], r.order.Uint32(b[12:])
	ticks := uint64(r.order.Uint32(b[4:]))<<32 | uint64(r.order.Uint32(b[8:]))
	return frame{data: b[headerSize:][:captured], time: i.timeOf(ticks), link: i.link, snapped: captured < r.order.Uint32(b[16:])}, nil
}

// simplePacket reads a packet that has no time, and belongs to the first interface.
func (r *pcapngReader) simplePacket() (frame, error) {
	if len(r.body) < 4 || len(r.interfaces) == 0 {
		return frame{}, errors.New("a simple packet is too short, or has no interface")
	}
	i, length := &r.interfaces[0], r.order.Uint32(r.body)
	captured := min(length, uint32(len(r.body)-4))
	if i.snapLength > 0 {
		captured = min(captured, i.snapLength)
	}
	return frame{data: r.body[4:][:captured], link: i.link, snapped: captured < length}, nil
}

// timeOf converts a count of ticks. A tick lasts 10^-n seconds or, if the top bit
// of the resolution is set, 2^-n seconds, for any n up to 127. A time that no
// event could hold comes out as unknown.
func (i *pcapngInterface) timeOf(ticks uint64) time.Time {
	var seconds, nanos uint64
	if n := uint(i.resolution & 0x7f); i.resolution&0x80 != 0 {
		seconds = ticks >> n
		high, low := bits.Mul64(ticks-seconds<<n, 1e9)
		if nanos = high >> (n - 64); n < 64 {
			nanos = high<<(64-n) | low>>n
		}
	} else {
		for ; n > 9; n-- {
			ticks /= 10
		}
		perSecond := uint64(math.Pow10(int(n)))
		seconds, nanos = ticks/perSecond, ticks%perSecond*(1e9/perSecond)
	}
	const year9000 = 221_845_392_000
	sum := int64(seconds) + i.offset
	if seconds > math.MaxInt64 || sum < 0 || sum > year9000 {
		return time.Time{}
	}
	return time.Unix(sum, int64(nanos)).UTC()
}
