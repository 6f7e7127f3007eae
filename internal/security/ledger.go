package security

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/security/watch"
)

// Ledger holds the verdicts and alerts of one record. In a session it takes them from a
// guard, and everywhere else from what the session stored. The zero value is ready, and its
// storage is reused.
//
// The stored form is part of the journal's format. Numbers are unsigned varints, and a list
// has its length before it.
//
//	verdicts: a list of bytes, one for each event by its idx, without trailing zeros
//	verdict:  origin validation in bits 0 to 2, ASPA in bits 3 and 4, a leak in bit 5
//	alerts:   up to the end, each with the idx of its route, its kind, and its rule
//	rule:     prefix length, maximum length, list of origins, list of upstreams
type Ledger struct {
	// Prefixes is the caller's storage for [Ledger.JudgePrefixes], and plain is that method's own.
	Prefixes []netip.Prefix
	plain    event.Attributes

	guard   *Guard // Nil on replay.
	peering Peering
	// verdicts and alerts are the two parts of the stored form. On replay, alerts
	// holds only those whose routes are still to come.
	verdicts, alerts []byte
	raised           []event.Event
	written          [3][]byte // The storage of verdicts, alerts and the whole, when judging.
}

// verdict is all that is found about one route.
type verdict struct {
	origin rpki.Validity
	path   rpki.PathValidity
	leak   bool
}

const leakBit = 1 << 5

func (v verdict) pack() byte {
	b := byte(v.origin) | byte(v.path)<<3
	if v.leak {
		b |= leakBit
	}
	return b
}

// unpacked holds the fields of an event for each stored verdict.
var unpacked = func() (all [2 * leakBit]event.Verdict) {
	for b := range all {
		v := &all[b]
		v.RPKI, v.RPKIReason = rpki.Validity(b & 7).Text()
		v.ASPA, v.Leak = rpki.PathValidity(b>>3&3).String(), b&leakBit != 0
	}
	return all
}()

// Judge starts on a record that has just arrived.
func (l *Ledger) Judge(g *Guard, peering Peering) {
	l.guard, l.peering, l.raised, l.verdicts, l.alerts = g, peering, nil, l.written[0][:0], l.written[1][:0]
}

// Replay starts on a record from the journal.
func (l *Ledger) Replay(stored []byte) {
	l.guard, l.raised, l.verdicts, l.alerts = nil, nil, nil, nil
	if n, size := binary.Uvarint(stored); size > 0 && n <= uint64(len(stored)-size) {
		l.verdicts, l.alerts = stored[size:size+int(n)], stored[size+int(n):]
	}
}

// Apply sets the verdicts of the next events of the record.
func (l *Ledger) Apply(events []event.Event) {
	if l.guard != nil {
		l.guard.judge(events, l)
		return
	}
	if len(l.verdicts)+len(l.alerts) == 0 {
		return
	}
	for i := range events {
		e := &events[i]
		r, isRoute := e.Body.(*event.Route)
		if !isRoute || !IsJudged(r) {
			continue
		}
		if int(e.Idx) < len(l.verdicts) {
			r.Verdict = unpacked[int(l.verdicts[e.Idx])%len(unpacked)]
		}
		if len(l.alerts) > 0 {
			l.replayAlert(e, r)
		}
	}
}

// Close ends the record. It returns the alerts, which are numbered from next and so follow
// all other events, whose identities they leave alone. After judging, it also returns the
// stored form, which is valid until the next record.
func (l *Ledger) Close(next uint32) (alerts []event.Event, stored []byte) {
	for i := range l.raised {
		l.raised[i].Idx = next + uint32(i)
	}
	if l.guard == nil || len(l.verdicts)+len(l.alerts) == 0 {
		return l.raised, nil
	}
	if len(l.raised) > 0 {
		l.guard.noteAlerts(l.raised)
	}
	stored = binary.AppendUvarint(l.written[2][:0], uint64(len(l.verdicts)))
	stored = append(append(stored, l.verdicts...), l.alerts...)
	l.written = [3][]byte{l.verdicts, l.alerts, stored}
	return l.raised, stored
}

func (l *Ledger) enterVerdict(idx uint32, r *event.Route, v verdict) {
	if b := v.pack(); b != 0 {
		for len(l.verdicts) < int(idx) {
			l.verdicts = append(l.verdicts, 0)
		}
		l.verdicts, r.Verdict = append(l.verdicts, b), unpacked[b]
	}
}

func (l *Ledger) enterAlert(e *event.Event, r *event.Route, kind watch.Kind, rule *event.WatchRule) {
	numbers := slices.Concat(
		[]uint32{e.Idx, uint32(kind), uint32(rule.Prefix.Bits()), uint32(rule.MaxLength), uint32(len(rule.Origins))}, rule.Origins,
		[]uint32{uint32(len(rule.Upstreams))}, rule.Upstreams)
	for _, n := range numbers {
		l.alerts = binary.AppendUvarint(l.alerts, uint64(n))
	}
	l.raise(e, r, kind, *rule)
}

// replayAlert raises the next stored alert if it is about this route.
func (l *Ledger) replayAlert(e *event.Event, r *event.Route) {
	in := numbers{rest: l.alerts}
	if in.next() != e.Idx {
		return
	}
	kind, length := watch.Kind(in.next()), in.next()
	rule := event.WatchRule{MaxLength: uint8(in.next()), Origins: in.list(), Upstreams: in.list()}
	var err error
	rule.Prefix, err = r.Prefix.Addr().Prefix(int(length))
	if l.alerts = in.rest; !in.failed && err == nil {
		l.raise(e, r, kind, rule)
	}
}

// raise copies what the alert needs, because the route's storage is reused before the record ends.
func (l *Ledger) raise(e *event.Event, r *event.Route, kind watch.Kind, rule event.WatchRule) {
	alert := &event.Alert{Kind: kind.String(), RouteKey: cloneKey(r.RouteKey), OriginASN: clonePointer(r.OriginASN), Rule: rule}
	// One UPDATE can have thousands of prefixes and a path of thousands of ASes.
	if n := len(l.raised); n > 0 && slices.Equal(l.raised[n-1].Body.(*event.Alert).ASPath, r.ASPath) {
		alert.ASPath = l.raised[n-1].Body.(*event.Alert).ASPath
	} else {
		alert.ASPath = slices.Clone(r.ASPath)
	}
	l.raised = append(l.raised, event.Event{Envelope: cloneEnvelope(e.Envelope), Body: alert})
}

// numbers reads varints, and gives zeros once it has failed.
type numbers struct {
	rest   []byte
	failed bool
}

func (in *numbers) next() uint32 {
	n, size := binary.Uvarint(in.rest)
	if size <= 0 {
		in.rest, in.failed = nil, true
		return 0
	}
	in.rest = in.rest[size:]
	return uint32(n)
}

func (in *numbers) list() (list []uint32) {
	for n := in.next(); n > 0 && !in.failed; n-- {
		list = append(list, in.next())
	}
	return list
}

// cloneEnvelope leaves out the unknown TLVs and the quirks, which the route itself reports.
// It keeps the one quirk without which the alert's path would be misread.
func cloneEnvelope(e *event.Envelope) *event.Envelope {
	c := *e
	c.Seq, c.Peer, c.UnknownTLVs, c.Quirks = clonePointer(e.Seq), clonePointer(e.Peer), nil, nil
	if slices.Contains(e.Quirks, aspath.Quirk) {
		c.Quirks = []string{aspath.Quirk}
	}
	return &c
}

func cloneKey(key event.RouteKey) event.RouteKey {
	key.PathID = clonePointer(key.PathID)
	return key
}

func clonePointer[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}
