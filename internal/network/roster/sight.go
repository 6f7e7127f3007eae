package roster

import (
	"net/netip"

	"bmpcollector/event"
)

// Sight says how well something was seen at one moment. The live RIB, the history and
// ClickHouse each list theirs, so that one piece of code can say what an answer lacks.
//
// A list has an entry for each router that is known, with no Peer. A router that is
// connected also has one for each peer, with no View, and one for each table.
type Sight struct {
	RouterKey, Router string
	RouterIP          netip.Addr
	Peer              *event.Peer
	View
	// Reason is empty if all was seen. Since is when the reason began to hold.
	Reason Reason
	Since  event.Time
}

// Reason says why something was not seen.
type Reason string

// The reasons.
const (
	// Disconnected is for a router, or a peer of it, that no BMP session reported.
	Disconnected Reason = "disconnected"
	// Arriving is for a table whose dump had not ended.
	Arriving Reason = "arriving"
	// NotReported is for a view or a family that a router does not send. No source lists it.
	NotReported Reason = "not-reported"
	// DataLost is for a router of which events were lost.
	DataLost Reason = "data-lost"
	// Omitted is for a peer that the live RIB gave up at its limit.
	Omitted Reason = "omitted"
	// InDoubt is for a router whose only connection may be dead.
	InDoubt Reason = "in-doubt"
)
