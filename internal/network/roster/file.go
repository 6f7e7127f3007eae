package roster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"

	"bmpcollector/event"
)

// format is the version of the file, which docs/roster.md describes.
const format = 1

// entry is one line of the file. Each line overrides those before it.
type entry struct {
	// Format and Lines are in the first line only. Lines counts those that were synced with it.
	Format int `json:"format,omitempty"`
	Lines  int `json:"lines,omitempty"`
	// Alive is a time at which the collector was running.
	Alive event.Time `json:"alive,omitzero"`
	// ID names the router that the rest is about. Dropped says that it is forgotten.
	ID      identity      `json:"id,omitzero"`
	Dropped bool          `json:"dropped,omitempty"`
	Router  *RouterStatus `json:"router,omitempty"`
	Peer    *PeerStatus   `json:"peer,omitempty"`
	// DroppedPeer is the key of a peer that is forgotten.
	DroppedPeer string `json:"dropped_peer,omitempty"`
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func appendLines(out []byte, entries []entry) []byte {
	for _, e := range entries {
		text, _ := json.Marshal(e) // None of its types can fail.
		out = fmt.Appendf(out, "%08x %s\n", crc32.Checksum(text, castagnoli), text)
	}
	return out
}

func parseLine(line []byte) (e entry, err error) {
	sum, text, _ := bytes.Cut(line, []byte(" "))
	text, whole := bytes.CutSuffix(text, []byte("\n"))
	if !whole || string(sum) != fmt.Sprintf("%08x", crc32.Checksum(text, castagnoli)) {
		return e, errors.New("its checksum is wrong")
	}
	return e, json.Unmarshal(text, &e)
}

// entryOf returns the line that records a notice, if it needs one.
func entryOf(n *Notice) (e entry, needed bool) {
	switch n.Kind {
	case RouterChanged:
		e.Router = new(n.Router.RouterStatus)
	case RouterDropped:
		e.Dropped = true
	case PeerChanged:
		e.Peer = new(n.Peer.PeerStatus)
	case PeerDropped:
		e.DroppedPeer = n.Peer.PeerKey
	default:
		return e, false
	}
	e.ID = n.Router.identity
	return e, true
}

// snapshot returns the lines of a file that holds the whole roster.
func (r *Roster) snapshot() []entry {
	entries := []entry{{Format: format, Alive: r.now}}
	for id, router := range r.routers {
		entries = append(entries, entry{ID: id, Router: new(router.RouterStatus)})
		for _, p := range router.Peers {
			entries = append(entries, entry{ID: id, Peer: new(p.PeerStatus)})
		}
	}
	entries[0].Lines = len(entries)
	return entries
}

// restore returns the roster that a file holds. The sessions that were open in it
// count until the collector was last known to be running.
func restore(options Options, data []byte) (*Roster, error) {
	r, count, head := New(options), 0, entry{Lines: 1}
	for line := range bytes.Lines(data) {
		e, err := parseLine(line)
		if err != nil && count >= head.Lines && !bytes.HasSuffix(line, []byte("\n")) {
			break // A crash cut the last line short.
		}
		if count++; err != nil {
			return nil, fmt.Errorf("line %d is damaged: %w", count, err)
		}
		if count == 1 {
			if head = e; head.Format != format {
				return nil, fmt.Errorf("it has format %d, and this release reads format %d", head.Format, format)
			}
		}
		r.replay(&e)
	}
	if count < head.Lines {
		return nil, fmt.Errorf("it is damaged: it ends after %d of its %d lines", count, head.Lines)
	}
	for _, router := range r.routers {
		if m := &router.memory; m.State == Up {
			m.State, m.Since, m.Reason, m.InDoubt, m.Suspect = Down, r.now, crashed, false, false
		}
		for _, p := range router.Peers {
			p.memory = new(p.memory.unseen(r.now))
		}
		r.refreshAll(router)
		if r.listGone(router); router.State == "" {
			r.dropRouter(router)
		}
	}
	r.Notices()
	return r, nil
}

func (r *Roster) replay(e *entry) {
	r.now = max(r.now, e.Alive)
	switch router := r.routers[e.ID]; {
	case e.Router != nil:
		r.routerOf(e.ID).memory = *e.Router
	case e.Peer != nil:
		r.peerOf(r.routerOf(e.ID), e.Peer.PeerKey).memory = e.Peer
	case router != nil && e.Dropped:
		r.dropRouter(router)
	case router != nil && router.Peers[e.DroppedPeer] != nil:
		r.dropPeer(router.Peers[e.DroppedPeer])
	}
}
