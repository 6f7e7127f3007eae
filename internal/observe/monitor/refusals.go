package monitor

import (
	"net/netip"
	"slices"
	"time"

	"bmpcollector/event"
)

// maxRefusals is how many pairs of address and reason stay on show.
const maxRefusals = 100

// Refusal says why a connection was not admitted.
type Refusal struct {
	Address netip.Addr `json:"address,omitzero"`
	// Reason is the label of the metric. Detail says the same in words, and Fix
	// says what an operator can do about it.
	Reason string `json:"reason"`
	Detail string `json:"detail,omitempty"`
	Fix    string `json:"fix,omitempty"`
}

// Refusals counts the connections from one address that were refused for one
// reason. It has the words of the latest.
type Refusals struct {
	Refusal
	Count uint64     `json:"count"`
	First event.Time `json:"first"`
	Last  event.Time `json:"last"`
}

// Refused records a connection that was not admitted. A router that keeps
// trying has one entry, so that it does not push out the others.
func (m *Monitor) Refused(r Refusal) {
	m.counters.refused.with(r.Reason).Inc()
	r.Reason, r.Detail, r.Fix = clean(r.Reason, maxReason), clean(r.Detail, maxText), clean(r.Fix, maxText)
	now := event.TimeOf(time.Now())
	entry := Refusals{Refusal: r, Count: 1, First: now, Last: now}

	m.mu.Lock()
	defer m.mu.Unlock()
	m.refused++
	if i := slices.IndexFunc(m.refusals, func(old Refusals) bool { return old.Address == r.Address && old.Reason == r.Reason }); i >= 0 {
		entry.Count, entry.First = m.refusals[i].Count+1, m.refusals[i].First
		m.refusals = slices.Delete(m.refusals, i, i+1)
	}
	m.refusals = slices.Insert(m.refusals[:min(len(m.refusals), maxRefusals-1)], 0, entry)
}
