package forward

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/rib"
)

// catchUp gives a station that connects in mid-session what it has missed, as far as
// the collector still has it.
func (l *link) catchUp(ctx context.Context, conn io.Writer, missed *history) error {
	s := l.station
	log := s.notices.With("router", l.router.name, "session", l.session)
	out := bufio.NewWriterSize(conn, 32<<10) // It keeps its first error for Flush.
	_, _ = out.Write(missed.initiation)
	peers := missed.inOrder()
	for _, p := range peers {
		_, _ = out.Write(slices.Concat(p.ups...))
	}
	if err := out.Flush(); err != nil || len(peers) == 0 {
		return err
	}
	if s.RIB == nil {
		log.Warn("a BMP station connected in mid-session, and has only changes from now on", "fix", "set --live-rib, so that it gets the table too")
		return nil
	}
	// Once the RIB has all that came before the queue, it does no harm if it is further
	// on: the queued messages then repeat what the table already shows.
	goal := s.Journal.Status().End
	if !poll(ctx, func() bool { end := s.Journal.Status().End; return end-s.RIBLag() >= goal }) {
		return ctx.Err()
	}
	t := tableWriter{out: out, peers: missed.peers, unsent: map[string]int{}, partial: map[uint64]bool{}}
	cut := func(table *rib.Table) { t.partial[keyOf(&table.Peer)] = true }
	for e := range s.RIB.Routes(ctx, rib.Query{Session: l.session, Incomplete: cut}) {
		if err := t.write(&e); err != nil {
			return err
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	omitted := 0
	for _, p := range s.RIB.Peers() {
		if p.Session == l.session && p.Omitted {
			t.partial[keyOf(&p.Peer)], omitted = true, omitted+1
		}
	}
	// An End-of-RIB says that the table is whole, so a peer that lacks routes gets none.
	for _, p := range peers {
		if !t.partial[p.key] {
			_, _ = out.Write(slices.Concat(p.endOfRIBs...))
		}
	}
	if err := out.Flush(); err != nil {
		return err
	}
	log.Info("a BMP station connected in mid-session, and was sent the table", "routes", t.sent)
	if omitted > 0 {
		log.Warn("a BMP station has only changes for the peers that the live RIB gave up", "peers", omitted, "fix", "raise --live-rib")
	}
	for _, cause := range slices.Sorted(maps.Keys(t.unsent)) {
		log.Warn("a BMP station lacks some routes until they change", "routes", t.unsent[cause], "cause", cause)
	}
	return nil
}

// tableWriter writes the routes of the live RIB as Route Monitoring messages.
type tableWriter struct {
	out   *bufio.Writer
	peers map[uint64]*peer

	update  []byte
	sent    int
	unsent  map[string]int  // By cause.
	partial map[uint64]bool // The peers of which routes are missing.
}

var viewFlags = map[event.RIB]bmp.Flags{
	event.AdjInPost: bmp.FlagPostPolicy, event.AdjOutPre: bmp.FlagAdjRIBOut, event.AdjOutPost: bmp.FlagAdjRIBOut | bmp.FlagPostPolicy,
}

func (t *tableWriter) write(e *event.Event) (err error) {
	r, p := e.Body.(*event.Route), t.peers[keyOf(e.Peer)]
	if p == nil { // It came up later, so all of its messages are in the queue.
		return nil
	}
	if t.update, err = bgpwrite.AppendUpdate(t.update[:0], r); err != nil {
		t.unsent[fmt.Sprintf("%v: %v", r.Family, err)]++
		t.partial[p.key] = true
		return nil
	}
	header := p.header
	header.Flags, header.Seconds, header.Micros = viewFlags[r.RIB], uint32(e.RouterTime/1e6), uint32(e.RouterTime%1e6)
	if e.PeerIP.Is6() {
		header.Flags |= bmp.FlagIPv6
	} else if r.Filtered {
		header.Flags |= bmp.FlagFiltered
	}
	if e.PeerID.Is4() { // A Loc-RIB's Peer Up may have had none.
		header.ID = e.PeerID.As4()
	}
	t.sent++
	_, err = t.out.Write(bmp.AppendPeerMessage(t.out.AvailableBuffer(), 3, bmp.TypeRouteMonitoring, header, t.update))
	return err
}
