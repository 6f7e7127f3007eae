package record

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/klauspost/compress/s2"

	"bmpcollector/bgpparse"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
)

// The layout of a block. Numbers are unsigned varints and strings have their length
// before them. Each block names its own format, so one journal can hold both.
//
//	head:    ID, collector, router, router IP, started, first msg, count, 2 × (format - 1) + last
//	body:    s2 block of count records
//	record:  flags, [reading], [gap msg, if late], received minus the previous record's, data, [judgement]
//	reading: scheme, timestamp, sequence and flags codes, BGP-TS code, ADD-PATH choice,
//	         up, table, ADD-PATH in and out, confirmed and refuted for each view,
//	         AS width, filtered as in 2017
//
// Format 1 has no judgement, and its reading ends there. In format 2 it goes on:
//
//	peer key (8 bytes), match, named, multiple labels, label habits for each view, local AS, role
const (
	flagLate = 1 << iota
	flagOwn
	flagReading // The reading differs from the previous record's, or from zero.
	flagJudgement
	flagAddsOwnAS
	flagFromMRT
)

// format is that of the blocks that a Writer makes.
const format = 2

// Head is the start of a block, which is not compressed.
type Head struct {
	Session
	// First is the Msg of the first of Count records.
	First, Count uint64
	// Last says that the session ends with this block.
	Last bool

	legacy bool // The block is of format 1.
}

// Next returns the Msg of the record that follows the block.
func (h *Head) Next() uint64 { return h.First + h.Count }

// Writer gathers the records of a block.
type Writer struct {
	Head
	body     []byte
	reading  Reading
	received event.Time
}

// Reset starts a block whose first record will be number first.
func (w *Writer) Reset(s Session, first uint64) {
	*w = Writer{Head: Head{Session: s, First: first}, body: w.body[:0]}
}

// Size returns the uncompressed size of the records.
func (w *Writer) Size() int { return len(w.body) }

// Add appends r, whose Msg must be Next.
func (w *Writer) Add(r *Record) {
	var flags byte
	if r.Late {
		flags |= flagLate
	}
	if r.Own {
		flags |= flagOwn
	}
	if r.FromMRT {
		flags |= flagFromMRT
	}
	if r.AddsOwnAS {
		flags |= flagAddsOwnAS
	}
	if len(r.Judgement) > 0 {
		flags |= flagJudgement
	}
	if r.Reading == w.reading {
		w.body = append(w.body, flags)
	} else {
		w.body, w.reading = r.appendReading(append(w.body, flags|flagReading)), r.Reading
	}
	if r.Late {
		w.body = binary.AppendUvarint(w.body, r.GapMsg)
	}
	w.body = binary.AppendUvarint(w.body, uint64(r.Received-w.received))
	w.body = append(binary.AppendUvarint(w.body, uint64(len(r.Data))), r.Data...)
	if len(r.Judgement) > 0 {
		w.body = append(binary.AppendUvarint(w.body, uint64(len(r.Judgement))), r.Judgement...)
	}
	w.received = r.Received
	w.Count++
}

// AppendBlock appends the encoded block.
func (w *Writer) AppendBlock(dst []byte) []byte {
	address, _ := w.RouterIP.MarshalBinary() // It never fails.
	dst = appendStrings(dst, w.ID, w.Collector, w.Router, string(address))
	dst = appendNumbers(dst, uint64(w.Started), w.First, w.Count, 2*(format-1)+bit(w.Last))
	start, room := len(dst), s2.MaxEncodedLen(len(w.body))
	if cap(dst)-start < room {
		dst = append(make([]byte, 0, start+room), dst...)
	}
	return dst[:start+len(s2.Encode(dst[start:start+room], w.body))]
}

func (r *Reading) appendReading(b []byte) []byte {
	n, p := r.Numbering, &r.Peer
	b = appendNumbers(b, uint64(n.Scheme), uint64(n.Timestamp), uint64(n.Sequence), uint64(n.Flags), uint64(r.TSCode), uint64(r.AddPath), uint64(p.Up))
	b = appendNumbers(appendStrings(b, p.Table), uint64(p.AddPathIn), uint64(p.AddPathOut))
	for view := range Views {
		b = appendNumbers(b, uint64(p.Confirmed[view]), uint64(p.Refuted[view]))
	}
	b = appendNumbers(b, uint64(p.OtherASWidth), bit(p.Filtered2017))
	b = appendNumbers(binary.BigEndian.AppendUint64(b, r.Key), uint64(r.Match), bit(r.Named), uint64(p.MultipleLabels))
	for _, habits := range p.Labels {
		b = appendNumbers(b, uint64(habits))
	}
	return appendNumbers(b, uint64(p.LocalASN), uint64(p.Role))
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func appendStrings(b []byte, list ...string) []byte {
	for _, s := range list {
		b = append(binary.AppendUvarint(b, uint64(len(s))), s...)
	}
	return b
}

// maxBody bounds what a damaged block can make a reader allocate. It is far
// above the largest message that a session accepts.
const maxBody = 256 << 20

var errDamaged = errors.New("block is malformed")

// Reader steps through the records of a block. Its storage is reused.
type Reader struct {
	Head
	// Record is the current one. Its Data and Judgement are valid until the next Open.
	Record Record

	body []byte
	in   input
	read uint64
}

// ParseHead reads the head of a block and returns the compressed records.
func ParseHead(block []byte) (h Head, body []byte, err error) {
	in := input{rest: block}
	h.ID, h.Collector, h.Router = string(in.bytes()), string(in.bytes()), string(in.bytes())
	var address netip.Addr
	in.failed = address.UnmarshalBinary(in.bytes()) != nil || in.failed
	h.RouterIP, h.Started, h.First, h.Count = address, event.Time(in.number()), in.number(), in.number()
	kind := in.number()
	if h.Last, h.legacy = kind%2 == 1, kind/2 == 0; in.failed || kind/2 >= format {
		return Head{}, nil, errDamaged
	}
	return h, in.rest, nil
}

// Open starts on a block, of which it keeps nothing.
func (r *Reader) Open(block []byte) error {
	head, compressed, err := ParseHead(block)
	r.Head, r.Record, r.in, r.read = Head{}, Record{}, input{}, 0
	if err != nil {
		return err
	}
	if size, err := s2.DecodedLen(compressed); err != nil || size > maxBody {
		return errDamaged
	}
	body, err := s2.Decode(r.body[:cap(r.body)], compressed)
	if err != nil {
		return errDamaged
	}
	r.Head, r.body, r.in, r.Record.Legacy = head, body, input{rest: body}, head.legacy
	return nil
}

// Next moves to the next record. It returns false at the end or on an error.
func (r *Reader) Next() bool {
	if r.read == r.Count || r.in.failed {
		return false
	}
	rec := &r.Record
	flags := r.in.number()
	if flags&flagReading != 0 {
		rec.readReading(&r.in, r.legacy)
	}
	rec.Msg, rec.Late, rec.Own = r.First+r.read, flags&flagLate != 0, flags&flagOwn != 0
	rec.AddsOwnAS, rec.FromMRT = flags&flagAddsOwnAS != 0, flags&flagFromMRT != 0
	if rec.GapMsg = 0; rec.Late {
		rec.GapMsg = r.in.number()
	}
	rec.Received += event.Time(r.in.number())
	if rec.Data, rec.Judgement = r.in.bytes(), nil; flags&flagJudgement != 0 {
		rec.Judgement = r.in.bytes()
	}
	r.read++
	return !r.in.failed
}

// Err returns why Next stopped before the end of the block, or nil.
func (r *Reader) Err() error {
	if r.in.failed {
		return errDamaged
	}
	return nil
}

func (r *Reading) readReading(in *input, legacy bool) {
	r.Numbering = bmptlv.Numbering{
		Scheme: bmptlv.Scheme(in.number()), Timestamp: uint16(in.number()), Sequence: uint16(in.number()), Flags: uint16(in.number()),
	}
	r.TSCode, r.AddPath = uint8(in.number()), AddPath(in.number())
	p := &r.Peer
	p.Up = event.Time(in.number())
	if table := in.bytes(); string(table) != p.Table {
		p.Table = string(table)
	}
	p.AddPathIn, p.AddPathOut = bgpparse.FamilySet(in.number()), bgpparse.FamilySet(in.number())
	for view := range Views {
		p.Confirmed[view], p.Refuted[view] = bgpparse.FamilySet(in.number()), bgpparse.FamilySet(in.number())
	}
	p.OtherASWidth, p.Filtered2017 = uint8(in.number()), in.number() == 1
	if legacy {
		return
	}
	r.Key, r.Match, r.Named, p.MultipleLabels = in.word(), Match(in.number()), in.number() == 1, bgpparse.FamilySet(in.number())
	for view := range Views {
		p.Labels[view] = bgpparse.LabelHabits(in.number())
	}
	p.LocalASN, p.Role = uint32(in.number()), uint8(in.number())
}

// input gives zeros once it has failed.
type input struct {
	rest   []byte
	failed bool
}

func (in *input) number() uint64 {
	if b := in.rest; len(b) > 0 && b[0] < 0x80 { // Most have one byte.
		in.rest = b[1:]
		return uint64(b[0])
	}
	n, size := binary.Uvarint(in.rest)
	if size <= 0 {
		in.rest, in.failed = nil, true
		return 0
	}
	in.rest = in.rest[size:]
	return n
}

func (in *input) word() uint64 {
	if b := in.take(8); b != nil {
		return binary.BigEndian.Uint64(b)
	}
	return 0
}

func (in *input) bytes() []byte { return in.take(in.number()) }

func (in *input) take(n uint64) []byte {
	if n > uint64(len(in.rest)) {
		in.rest, in.failed = nil, true
		return nil
	}
	b := in.rest[:n:n]
	in.rest = in.rest[n:]
	return b
}
