package session

import "bmpcollector/event"

// Watcher is told what happens in one session, from that session's goroutine.
// It must not block. If it is also a [normalize.Counter], most routes are counted
// and not observed, which spares the session from building their events.
type Watcher interface {
	// Observe takes the events of one record, or the next part of them.
	Observe(events []event.Event)
	// Report follows each batch of messages.
	Report(counts Counts)
	// Close follows the last report.
	Close()
}

// Counts is what a session's reader knows and its events do not tell.
type Counts struct {
	// Messages (by BMP type 0 to 6, then all others), Bytes and Reordered are
	// increments since the last report.
	Messages         [8]uint64
	Bytes, Reordered uint64
	// Held, the messages waiting in the sequencer, and Scheme, the TLV
	// numbering in use, are current values.
	Held   int
	Scheme string
}
