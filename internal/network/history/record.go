package history

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"hash/maphash"
	"iter"
	"net/netip"
	"slices"

	"bmpcollector/event"
)

var be = binary.BigEndian

// The first byte of a key says what it holds.
const (
	headKey       = 'h'
	markKey       = 'm'
	generationKey = 'g'
)

// The parts of a generation.
const (
	bodiesPart  = 'b'
	countsPart  = 'c'
	placesPart  = 'p'
	recordsPart = 'r'
	touchedPart = 't'
)

func keyOf(generation uint32, part byte, n uint64) []byte {
	return be.AppendUint64(append(be.AppendUint32(append(make([]byte, 0, 14), generationKey), generation), part), n)
}

// numberOf returns the number with which a key ends.
func numberOf(key []byte) uint64 { return be.Uint64(key[len(key)-8:]) }

// A bucket is the routes that share one value in the store: those of an IPv4 /16, of an
// IPv6 /28, or with one hash. It is a kind, 32 bits of the address, and 8 of a hash that
// spreads out VPNs with the same addresses.
type bucket uint64

const (
	unprefixed bucket = iota << 40
	ipv4
	ipv6
	endOfBuckets

	kindMask   = 3 << 40
	bucketBits = 42
)

// bucketOf returns the first bucket of an address.
func bucketOf(addr netip.Addr) bucket {
	if addr.Is4() {
		a := addr.As4()
		return ipv4 | bucket(be.Uint32(a[:])&0xFFFF0000)<<8
	}
	a := addr.As16()
	return ipv6 | bucket(be.Uint32(a[:])&0xFFFFFFF0)<<8
}

// knownBytes is how many whole bytes of an address the bucket gives.
func (b bucket) knownBytes() int {
	if b&kindMask == ipv4 {
		return 2
	}
	return 3
}

// appendPlace appends what tells a route from the others of its table and bucket.
func appendPlace(dst []byte, k *event.RouteKey) ([]byte, bucket) {
	b := unprefixed
	if k.Prefix.IsValid() {
		addr := k.Prefix.Addr()
		b = bucketOf(addr)
		all := addr.As16()
		own := all[16-addr.BitLen()/8:]
		dst = append(append(dst, byte(k.Prefix.Bits())), own[b.knownBytes():max(b.knownBytes(), (k.Prefix.Bits()+7)/8)]...)
	}
	if k.RD == "" && k.NLRIKey == "" && k.PathID == nil {
		return dst, b
	}
	start := len(dst)
	dst = appendText(appendText(dst, k.RD), k.NLRIKey)
	if hash := bucket(crc32.ChecksumIEEE(dst[start:])); b == unprefixed {
		b |= hash & 0xFFFF
	} else {
		b |= hash & 0xFF
	}
	if k.PathID != nil {
		dst = binary.AppendUvarint(dst, uint64(*k.PathID))
	}
	return dst, b
}

// prefixOf returns the prefix of a place, and what follows it.
func (b bucket) prefixOf(place []byte) (netip.Prefix, []byte) {
	if b&kindMask == unprefixed {
		return netip.Prefix{}, place
	}
	var a [16]byte
	be.PutUint32(a[:], uint32(b>>8))
	bits := int(place[0])
	rest := place[1+copy(a[b.knownBytes():max(b.knownBytes(), (bits+7)/8)], place[1:]):]
	if b&kindMask == ipv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(a[:])), bits), rest
	}
	return netip.PrefixFrom(netip.AddrFrom16(a), bits), rest
}

func (b bucket) readPlace(place []byte, k *event.RouteKey) {
	var r reader
	k.RD, k.NLRIKey, k.PathID = "", "", nil
	if k.Prefix, r = b.prefixOf(place); len(r) > 0 {
		if k.RD, k.NLRIKey = r.text(), r.text(); len(r) > 0 {
			k.PathID = new(uint32(r.number()))
		}
	}
}

// A record is one change to a route. Its name is the number of its table and then its
// place, and the rest is its time and the number of its body, or 0 for a withdrawal. The
// value of a bucket is its records, oldest first.
type record struct{ name, rest []byte }

func appendRecord(dst []byte, table uint32, place []byte, since event.Time, body uint64) []byte {
	var name, rest [2 * binary.MaxVarintLen64]byte
	number := binary.AppendUvarint(name[:0], uint64(table))
	tail := binary.AppendUvarint(binary.AppendVarint(rest[:0], int64(since)), body)
	dst = append(binary.AppendUvarint(dst, uint64(len(number)+len(place))<<4|uint64(len(tail))), number...)
	return append(append(dst, place...), tail...)
}

func recordsOf(value []byte) iter.Seq[record] {
	return func(yield func(record) bool) {
		for len(value) > 0 {
			sizes, n := uint64(value[0]), 1
			if sizes >= 0x80 {
				sizes, n = binary.Uvarint(value)
			}
			middle := n + int(sizes>>4)
			end := middle + int(sizes&15)
			if !yield(record{value[n:middle], value[middle:end]}) {
				return
			}
			value = value[end:]
		}
	}
}

func (r record) split() (table uint32, place []byte) {
	if r.name[0] < 0x80 {
		return uint32(r.name[0]), r.name[1:]
	}
	number, n := binary.Uvarint(r.name)
	return uint32(number), r.name[n:]
}

// read returns the record's time, given the start of its generation, and its body.
func (r record) read(start event.Time) (event.Time, uint64) {
	since, n := binary.Varint(r.rest)
	body, _ := binary.Uvarint(r.rest[n:])
	return start + event.Time(since), body
}

// state is a route's last record so far.
type state struct {
	name []byte
	at   event.Time
	body uint64
}

func (s *state) split() (table uint32, place []byte) { return record{name: s.name}.split() }

// folder works out the states of the routes of one bucket after another. It is a hash
// table, since a Go map would allocate a string for each name.
type folder struct {
	states []state
	slots  []uint32 // Each is an index into states plus one, or 0.
}

var seed = maphash.MakeSeed()

// fold finds the states at a moment of the routes that are wanted. They point into value.
func (f *folder) fold(value []byte, start, at event.Time, wanted func(record) bool) []state {
	f.states = f.states[:0]
	f.resize(64)
	for r := range recordsOf(value) {
		if !wanted(r) {
			continue
		}
		when, body := r.read(start)
		if when > at {
			continue
		}
		if slot := f.slot(r.name); *slot != 0 {
			s := &f.states[*slot-1]
			s.at, s.body = when, body
		} else if body != 0 {
			f.states = append(f.states, state{r.name, when, body})
			if *slot = uint32(len(f.states)); 2*len(f.states) > len(f.slots) {
				f.resize(16 * len(f.slots))
			}
		}
	}
	return f.states
}

func (f *folder) resize(size int) {
	f.slots = slices.Grow(f.slots[:0], size)[:size]
	clear(f.slots)
	for i := range f.states {
		*f.slot(f.states[i].name) = uint32(i + 1)
	}
}

func (f *folder) slot(name []byte) *uint32 {
	for i := maphash.Bytes(seed, name); ; i++ {
		if slot := &f.slots[i&uint64(len(f.slots)-1)]; *slot == 0 || bytes.Equal(f.states[*slot-1].name, name) {
			return slot
		}
	}
}

// find returns the state of a route in the last fold, or nil.
func (f *folder) find(name []byte) *state {
	if slot := *f.slot(name); slot != 0 {
		return &f.states[slot-1]
	}
	return nil
}

var errMissing = errors.New("the history lacks the attributes of a route")

// reader takes values from the front of what is stored. Pebble's checksums have vouched for it.
type reader []byte

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(*r)
	*r = (*r)[size:]
	return n
}

func (r *reader) signed() int64 {
	n, size := binary.Varint(*r)
	*r = (*r)[size:]
	return n
}

func (r *reader) take(n int) []byte {
	b := (*r)[:n]
	*r = (*r)[n:]
	return b
}

func (r *reader) bytes() []byte { return r.take(int(r.number())) }
func (r *reader) text() string  { return string(r.bytes()) }

func (r *reader) addr() netip.Addr {
	a, _ := netip.AddrFromSlice(r.bytes())
	return a
}

func appendText[T string | []byte](dst []byte, text T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

func appendAddr(dst []byte, a netip.Addr) []byte {
	all := a.As16()
	return appendText(dst, all[16-a.BitLen()/8:])
}
