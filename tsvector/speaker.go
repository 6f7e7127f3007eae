package tsvector

import (
	"net/netip"
	"slices"
	"time"
)

// Export is what a speaker lets a peer see of a vector (-02, section 5.7).
type Export uint8

const (
	// Propagate sends every entry.
	Propagate Export = iota
	// Drop sends no attribute.
	Drop
	// DropAS removes the entries of the speaker's AS.
	DropAS
	// Summarize replaces the entries of the speaker's AS by one [Summary].
	Summarize
)

// Speaker is a router that stamps routes. Its methods are the drafts' rules:
// each returns the resulting vector and leaves its argument as it was.
//
// For a route on its inspection list, a router calls [Speaker.Originate] or
// [Speaker.Receive] and stores the result. It sends each peer the result of
// [Speaker.Send], and then stores that of [Speaker.MarkStale].
type Speaker struct {
	ASN      uint32
	RouterID netip.Addr
	Synced   bool
	Stratum  uint8
	// Format is that of the vectors that the speaker starts. A vector that it
	// receives keeps its own.
	Format Format
}

// Originate starts the vector of a route that the speaker originates.
func (s Speaker) Originate(at time.Time) Vector {
	return s.Receive(Vector{}, at)
}

// Receive adds the speaker's entry to the vector of a route that came in at
// the given time, or starts a vector if v is empty.
func (s Speaker) Receive(v Vector, at time.Time) Vector {
	if len(v.Entries) == 0 {
		v = Vector{Format: s.Format}
		if s.Format == Draft00 {
			v.OriginatorID = s.RouterID
		}
	}
	v.Entries = append(slices.Clip(v.Entries), Entry{
		ASN: s.ASN, RouterID: s.RouterID, Received: stamp(at), Synced: s.Synced, Stratum: s.Stratum,
	})
	return v
}

// Send returns the vector for an UPDATE that leaves at the given time. If it
// has no entries, the UPDATE carries no attribute. The send time goes into the
// speaker's own entry, if it added one and the format has a place for it.
//
// DropAS and Summarize depart from the letter of the draft in keeping a stale
// indicator of the speaker's AS: without it, the old entries before it would
// pass for a first propagation.
func (s Speaker) Send(v Vector, at time.Time, export Export) Vector {
	if export == Drop {
		return Vector{}
	}
	v.Entries = slices.Clone(v.Entries)
	if own := s.ownEntry(v.Entries); own != nil && v.Format != Draft00 {
		own.Sent = stamp(at)
	}
	if export == Propagate || !slices.ContainsFunc(v.Entries, s.inOwnAS) {
		return v
	}

	if v.OriginatorID.IsValid() && s.inOwnAS(v.Entries[0]) {
		// The address would give away a router that the entries now hide.
		v.OriginatorID, v.OriginatorASN = netip.Addr{}, s.ASN
	}
	if export == Summarize {
		v.Entries = s.summarize(v, at)
	} else {
		v.Entries = slices.DeleteFunc(v.Entries, s.inOwnAS)
	}
	if !slices.ContainsFunc(v.Entries, func(e Entry) bool { return !isStaleIndicator(e) }) {
		return Vector{}
	}
	return v
}

// MarkStale moves the stale indicator to the end, or adds one there. A router
// does so once it has exported a path or has found it not to be the best (-02,
// section 5.6). Draft00 has no indicator, so its vectors stay as they are.
func (s Speaker) MarkStale(v Vector) Vector {
	if v.Format == Draft00 || len(v.Entries) == 0 {
		return v
	}
	v.Entries = slices.DeleteFunc(slices.Clone(v.Entries), isStaleIndicator)
	v.Entries = append(v.Entries, Entry{Kind: StaleIndicator, ASN: s.ASN})
	return v
}

// summarize replaces the entries of the speaker's AS, of which v has at least
// one. The summary takes the place and receive time of the first of them in
// -02 (section 5.7.3), and of the last in -00 (section 4.5.2).
func (s Speaker) summarize(v Vector, at time.Time) []Entry {
	keep := -1
	for i, e := range v.Entries {
		if s.inOwnAS(e) && (keep < 0 || v.Format == Draft00) {
			keep = i
		}
	}
	summary := v.Entries[keep]
	summary.Kind, summary.RouterID = Summary, netip.Addr{}
	if v.Format != Draft00 {
		// The two times come from two routers: vouch for the worse clock.
		summary.Sent = stamp(at)
		summary.Synced = summary.Synced && s.Synced
		summary.Stratum = max(summary.Stratum, s.Stratum)
	}
	var entries []Entry
	for i, e := range v.Entries {
		if i == keep {
			entries = append(entries, summary)
		} else if !s.inOwnAS(e) {
			entries = append(entries, e)
		}
	}
	return entries
}

// ownEntry returns the last hop if it is the speaker's, else nil.
func (s Speaker) ownEntry(entries []Entry) *Entry {
	for i, e := range slices.Backward(entries) {
		if isStaleIndicator(e) {
			continue
		}
		if e.ASN == s.ASN && e.RouterID == s.RouterID {
			return &entries[i]
		}
		break
	}
	return nil
}

func (s Speaker) inOwnAS(e Entry) bool { return e.ASN == s.ASN && !isStaleIndicator(e) }

func isStaleIndicator(e Entry) bool { return e.Kind == StaleIndicator }

// stamp reduces t to what the wire holds, so that a vector equals itself parsed.
func stamp(t time.Time) time.Time { return t.Truncate(time.Microsecond).UTC() }
