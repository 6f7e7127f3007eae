package roster

import (
	"bytes"
	"fmt"

	"bmpcollector/event"
	"bmpcollector/internal/files/sumline"
)

// format is the version of the file, which docs/data-directory.md describes.
const format = 1

// entry is one line of the file. Each line overrides those before it.
type entry struct {
	// Format is in the first line only. Whole ends the lines that were synced together with that.
	Format int  `json:"format,omitempty"`
	Whole  bool `json:"whole,omitempty"`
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

// change is a router, or one of its peers, that the file does not have as it now is.
type change struct {
	router  *Router
	peer    *Peer
	dropped bool
}

func (c change) entry() entry {
	e := entry{ID: c.router.identity}
	switch {
	case c.peer != nil && c.dropped:
		e.DroppedPeer = c.peer.PeerKey
	case c.peer != nil:
		e.Peer = new(c.peer.PeerStatus)
	case c.dropped:
		e.Dropped = true
	default:
		e.Router = new(c.router.RouterStatus)
	}
	return e
}

// everything returns the changes that make the whole roster.
func (r *Roster) everything() []change {
	changes := make([]change, 0, len(r.routers)+r.size.Peers)
	for _, router := range r.routers {
		changes = append(changes, change{router: router})
		for _, p := range router.Peers {
			changes = append(changes, change{router: router, peer: p})
		}
	}
	return changes
}

// restore returns the roster that a file holds. The sessions that were open in it
// count until the collector was last known to be running.
func restore(options Options, data []byte) (*Roster, error) {
	r, count, whole := New(options), 0, false
	for line := range bytes.Lines(data) {
		e, err := sumline.Parse[entry](line)
		if err != nil && whole && !bytes.HasSuffix(line, []byte("\n")) {
			break // A crash cut the last line short.
		}
		if count++; err != nil {
			return nil, fmt.Errorf("line %d is damaged: %w", count, err)
		}
		if count == 1 && e.Format != format {
			return nil, fmt.Errorf("it has format %d, and this release reads format %d", e.Format, format)
		}
		whole = whole || e.Whole
		r.replay(&e)
	}
	if !whole {
		return nil, fmt.Errorf("it is damaged: it is cut short after %d lines", count)
	}
	for _, router := range r.routers {
		if m := &router.memory; m.State == Up && !options.Recorded {
			m.State, m.Since, m.Reason, m.InDoubt, m.Suspect = Down, r.now, crashed, false, false
		}
		for _, p := range router.Peers {
			if !options.Recorded {
				p.memory = new(p.memory.unseen(r.now))
			}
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
