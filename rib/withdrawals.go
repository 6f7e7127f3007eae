package rib

import (
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// withdrawals keep a late announcement from undoing a withdrawal that overtook it. A
// missing message may never come, so they are kept for a while only: new ones go into
// the younger of two generations, and the older one is dropped as a whole.
type withdrawals struct {
	young, old generation
	// turned is when the young generation began.
	turned event.Time
}

type generation struct {
	places map[withdrawnRoute]roster.Position
	cost   int64
}

type withdrawnRoute struct {
	table *roster.Table
	key
}

const (
	withdrawalCost = 190
	// A generation lasts for generationTime, or until it takes one part in generationShare of the limit.
	generationTime  = event.Time(time.Hour / time.Microsecond)
	generationShare = 32
	// tooLate is why a session is suspect after an announcement that can no longer be placed.
	tooLate = "late-message"
)

func (w *withdrawals) bytes() int64 { return w.young.cost + w.old.cost }

func (r *RIB) noteWithdrawal(route withdrawnRoute, at roster.Position) {
	young := &r.withdrawals.young
	if young.places == nil {
		young.places, r.withdrawals.turned = map[withdrawnRoute]roster.Position{}, r.roster.Now()
	}
	count := len(young.places)
	if young.places[route] = at; len(young.places) > count {
		young.cost += withdrawalCost + int64(len(route.nlri))
	}
}

// ageWithdrawals drops the older generation if that is due.
func (r *RIB) ageWithdrawals() {
	w, limit := &r.withdrawals, r.options.Limit
	if w.bytes() > 0 && (r.roster.Now() >= w.turned+generationTime || limit > 0 && w.young.cost > limit/generationShare || len(r.sessions) == 0) {
		r.forgetWithdrawals()
	}
}

func (r *RIB) forgetWithdrawals() {
	w := &r.withdrawals
	for route, at := range w.old.places {
		if s := r.sessions[route.table.Report.Session.ID]; s != nil && s.forgotten.Before(at) {
			s.forgotten = at
		}
	}
	if *w = (withdrawals{old: w.young, turned: r.roster.Now()}); len(r.sessions) == 0 {
		w.old = generation{}
	}
}

// overtaken reports whether something that belongs after the late event e has acted on
// its route. If that can no longer be told, it says no, and makes the session suspect.
func (r *RIB) overtaken(s *session, t *table, k key, e *event.Event, announces bool) bool {
	at := roster.PositionOf(e.Envelope, e.Idx)
	if held := t.get(k); held.record != 0 {
		return at.Before(r.store.position(held))
	}
	route := withdrawnRoute{t.copy, k}
	if at.Before(r.withdrawals.young.places[route]) || at.Before(r.withdrawals.old.places[route]) {
		return true
	}
	if announces && at.Before(s.forgotten) {
		r.roster.MarkSuspect([]string{s.ID}, tooLate, e.Received)
		r.follow()
	}
	return false
}
