package mrt

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
)

// Table is what one dump can hold: one view of one routing instance of one router.
type Table struct {
	Router   string
	RouterIP netip.Addr
	RIB      event.RIB
	// PeerRD tells the VRFs of a router apart, and is empty for its global instance.
	PeerRD string
}

// SeveralTablesError says that the routes do not fit one dump.
type SeveralTablesError struct{ Tables []Table }

func (e *SeveralTablesError) Error() string {
	return fmt.Sprintf("an MRT dump holds one view of one router, but these routes are from %d", len(e.Tables))
}

// TableWriter writes route events as a TABLE_DUMP_V2. That format lists all peers
// first and then all routes of each prefix together, so the routes wait in memory,
// at 36 bytes each, with each set of attributes kept once.
type TableWriter struct {
	tables []Table

	peers     []writtenPeer
	peerIndex map[string]uint16 // By session and peer key.
	routes    []writtenRoute
	sets      []string
	setIndex  map[string]uint32
	scratch   []byte

	// leftOut counts the routes that were not written, and incomplete those that lack
	// an attribute, by cause.
	leftOut, incomplete map[string]int
}

type writtenPeer struct {
	addr, id netip.Addr
	asn      uint32
}

// writtenRoute has no pointer, so that the garbage collector need not look at it.
type writtenRoute struct {
	network            [16]byte
	ipv6, hasID        bool
	bits               uint8
	peer               uint16
	pathID, originated uint32
	attributes         uint32 // An index into sets.
}

// NewTableWriter returns a writer that has no routes yet.
func NewTableWriter() *TableWriter {
	return &TableWriter{peerIndex: map[string]uint16{}, setIndex: map[string]uint32{}, leftOut: map[string]int{}, incomplete: map[string]int{}}
}

// Add takes an announcement, in any order, and ignores other events.
func (w *TableWriter) Add(e *event.Event) error {
	r, ok := e.Body.(*event.Route)
	if !ok || r.Attributes == nil || e.Peer == nil {
		return nil
	}
	// Generic records could hold the other families, but few programs read them.
	if r.Family != bgpparse.IPv4Unicast && r.Family != bgpparse.IPv6Unicast || !r.Prefix.IsValid() {
		w.leftOut["an MRT dump holds IPv4 and IPv6 unicast, and not "+r.Family.String()]++
		return nil
	}
	if t := (Table{e.Router, e.RouterIP, r.RIB, e.PeerRD}); !slices.Contains(w.tables, t) {
		w.tables = append(w.tables, t)
	}
	if len(w.tables) > 1 { // Only the list of tables is of use now.
		w.routes = nil
		return nil
	}
	peer, err := w.peerOf(e)
	if err != nil {
		return err
	}
	set, ok := w.attributesOf(r)
	if !ok {
		w.leftOut["their attributes take more than 65,535 bytes"]++
		return nil
	}
	route := writtenRoute{
		ipv6: r.Prefix.Addr().Is6(), bits: uint8(r.Prefix.Bits()), peer: peer, attributes: set,
		originated: uint32(cmp.Or(e.RouterTime, e.Received) / 1e6),
	}
	copy(route.network[:], r.Prefix.Addr().AsSlice())
	if route.hasID = r.PathID != nil; route.hasID {
		route.pathID = *r.PathID
	}
	w.routes = append(w.routes, route)
	return nil
}

func (w *TableWriter) peerOf(e *event.Event) (uint16, error) {
	key := e.Session + " " + e.Key()
	i, known := w.peerIndex[key]
	if !known {
		if len(w.peers) == math.MaxUint16 {
			return 0, errors.New("an MRT dump holds at most 65,535 peers")
		}
		i = uint16(len(w.peers))
		w.peerIndex[key], w.peers = i, append(w.peers, writtenPeer{e.PeerIP, e.PeerID, e.PeerASN})
	}
	return i, nil
}

func (w *TableWriter) attributesOf(r *event.Route) (set uint32, fits bool) {
	var omitted []string
	if w.scratch, omitted = bgpwrite.AppendDumpAttributes(w.scratch[:0], r); len(w.scratch) > math.MaxUint16 {
		return 0, false
	}
	if len(omitted) > 0 {
		w.incomplete[strings.Join(omitted, " and ")]++
	}
	set, known := w.setIndex[string(w.scratch)]
	if !known {
		set = uint32(len(w.sets))
		w.sets = append(w.sets, string(w.scratch))
		w.setIndex[w.sets[set]] = set
	}
	return set, true
}

// Warnings says, in sentences, what the dump lacks.
func (w *TableWriter) Warnings() (list []string) {
	for _, cause := range slices.Sorted(maps.Keys(w.leftOut)) {
		list = append(list, fmt.Sprintf("routes left out: %d, because %s", w.leftOut[cause], cause))
	}
	for _, fields := range slices.Sorted(maps.Keys(w.incomplete)) {
		list = append(list, fmt.Sprintf("routes that lack some of their %s, which cannot be written: %d", fields, w.incomplete[fields]))
	}
	return list
}

// WriteDump writes the routes as a dump made at the given time. If they are from several
// tables, it writes nothing and returns a *SeveralTablesError.
func (w *TableWriter) WriteDump(to io.Writer, at time.Time) error {
	if len(w.tables) > 1 {
		return &SeveralTablesError{w.tables}
	}
	out := bufio.NewWriterSize(to, 64<<10)
	write := func(subtype uint16, body []byte) {
		h := header{seconds: uint32(at.Unix()), kind: typeTableDumpV2, subtype: subtype, length: uint32(len(body))}
		_, _ = out.Write(append(h.append(out.AvailableBuffer()), body...)) // Flush returns the first error.
	}
	write(peerIndexTable, w.appendPeerIndex(nil))
	slices.SortFunc(w.routes, func(a, b writtenRoute) int {
		if order := a.compareRecord(&b); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.peer, b.peer), cmp.Compare(a.pathID, b.pathID))
	})
	var body []byte
	for rest, sequence := w.routes, uint32(0); len(rest) > 0; sequence++ {
		first := &rest[0]
		body = append(append(be.AppendUint32(body[:0], sequence), first.bits), first.network[:(first.bits+7)/8]...)
		countAt, n := len(body), 0
		for body = append(body, 0, 0); n < min(len(rest), math.MaxUint16) && len(body) < maxRecord/2 && first.compareRecord(&rest[n]) == 0; n++ {
			body = w.appendEntry(body, &rest[n])
		}
		be.PutUint16(body[countAt:], uint16(n))
		write(first.subtype(), body)
		rest = rest[n:]
	}
	return out.Flush()
}

func (w *TableWriter) appendPeerIndex(b []byte) []byte {
	// Routes do not carry their router's BGP ID, so its address stands in where it can.
	var table Table
	if len(w.tables) > 0 {
		table = w.tables[0]
	}
	b = append(be.AppendUint16(appendID(b, table.RouterIP), uint16(len(table.Router))), table.Router...)
	b = be.AppendUint16(b, uint16(len(w.peers)))
	for _, p := range w.peers {
		kind := byte(peerAS4)
		if p.addr.Is6() {
			kind |= peerIPv6
		}
		b = appendID(append(b, kind), p.id)
		b = be.AppendUint32(append(b, cmp.Or(p.addr, netip.IPv4Unspecified()).AsSlice()...), p.asn)
	}
	return b
}

func appendID(b []byte, id netip.Addr) []byte {
	if !id.Is4() {
		id = netip.IPv4Unspecified()
	}
	return append(b, id.AsSlice()...)
}

func (w *TableWriter) appendEntry(b []byte, r *writtenRoute) []byte {
	if b = be.AppendUint32(be.AppendUint16(b, r.peer), r.originated); r.hasID {
		b = be.AppendUint32(b, r.pathID)
	}
	attributes := w.sets[r.attributes]
	return append(be.AppendUint16(b, uint16(len(attributes))), attributes...)
}

func (r *writtenRoute) subtype() uint16 {
	subtype := uint16(ribIPv4Unicast)
	if r.ipv6 {
		subtype = ribIPv6Unicast
	}
	if r.hasID {
		subtype += ribAddPath
	}
	return subtype
}

// compareRecord orders routes by prefix, IPv4 first. It gives 0 for those that share a record.
func (r *writtenRoute) compareRecord(other *writtenRoute) int {
	if r.ipv6 != other.ipv6 {
		return cmp.Compare(r.subtype()%ribAddPath, other.subtype()%ribAddPath)
	}
	if order := slices.Compare(r.network[:], other.network[:]); order != 0 {
		return order
	}
	return cmp.Or(cmp.Compare(r.bits, other.bits), cmp.Compare(r.subtype(), other.subtype()))
}
