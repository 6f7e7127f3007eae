// Package record defines what the journal stores: raw BMP messages, each with
// all that is needed to decode it alone, in blocks of one session.
package record

import (
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
)

// Session is what all records of one BMP session share.
type Session struct {
	ID, Collector, Router string
	RouterIP              netip.Addr
	Started               event.Time
}

// Record is one step of a session.
type Record struct {
	Msg      uint64
	Received event.Time
	Late     bool
	GapMsg   uint64 // Of a late record: see event.Envelope.
	// Data is a whole BMP message or, if Own is set, the JSON of an event that
	// the collector raised itself.
	Data []byte
	Own  bool
	// Legacy says that the record is of format 1. It must give the events that it
	// gave when it was written, since a sink may hold some of them already.
	Legacy bool
	// AddsOwnAS says that the router is one that puts its own AS in front of the paths that it reports.
	AddsOwnAS bool
	// FromMRT says that the session was made of MRT, in which path ID 0 and none are the same.
	FromMRT bool
	// Judgement is what routing security found in the message, in a form of its own.
	Judgement []byte
	Reading
}

// Reading is how a message is to be read.
type Reading struct {
	Numbering bmptlv.Numbering
	// TSCode is the attribute code of BGP-TS, or 0.
	TSCode  uint8
	AddPath AddPath
	// Named says that the router's name comes from the settings.
	Named bool
	// Key stands for the message's peer, and Match says how sure that is.
	Key   uint64
	Match Match
	// Peer is the state of the message's peer before the message.
	Peer Peer
}

// Match says how a message's peer was found.
type Match uint8

// The matches.
const (
	MatchExact Match = iota
	// MatchAssumed says that the header left out a number, and one known peer fitted the rest.
	MatchAssumed
	// MatchAmbiguous says that the header fits more than one BGP session.
	MatchAmbiguous
)

// AddPath is the user's say on ADD-PATH.
type AddPath uint8

// The choices. On and Off replace what the router declares.
const (
	AddPathAuto AddPath = iota
	AddPathOn
	AddPathOff
)

// Views is the number of RIB views that one peer can have: Adj-RIB-In and -Out,
// before and after policy. A Loc-RIB is a peer with one.
const Views = 4

// Peer is what the earlier messages of a session say about one peer.
type Peer struct {
	// Up is when the first Peer Up arrived, or 0 if none has.
	Up    event.Time
	Table string
	// AddPathIn and AddPathOut are the families for which the OPENs declare path IDs.
	AddPathIn, AddPathOut bgpparse.FamilySet
	// Confirmed and Refuted hold, for each view, the families whose declaration
	// was proved right or wrong by NLRI that could be read in only one way.
	Confirmed, Refuted [Views]bgpparse.FamilySet
	// OtherASWidth has a bit for each view whose last AS_PATH belied the A flag.
	OtherASWidth uint8
	// Filtered2017 says that a Loc-RIB's Peer Up had the F flag of the 2017 draft.
	Filtered2017 bool
	// MultipleLabels holds the families for which both OPENs allow label stacks, and
	// Labels what each view's routes have shown about how their labels are written.
	MultipleLabels bgpparse.FamilySet
	Labels         [Views]bgpparse.LabelHabits
	// LocalASN is the AS of the latest OPEN that the router sent, and Role the BGP
	// role (RFC 9234) as routing security numbers it. Both are 0 if unknown.
	LocalASN uint32
	Role     uint8
}

// Raised returns the Data of a record for an event of the collector's own.
func Raised(body event.Body) []byte { return RaisedAbout(nil, body) }

// RaisedAbout is Raised for an event about a peer.
func RaisedAbout(peer *event.Peer, body event.Body) []byte {
	var enc event.Encoder
	return enc.AppendLines(nil, []event.Event{{Envelope: &event.Envelope{Peer: peer}, Body: body}})
}
