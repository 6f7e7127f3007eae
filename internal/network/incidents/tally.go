package incidents

import (
	"cmp"
	"net/netip"

	"bmpcollector/event"
	"bmpcollector/internal/network/decide"
)

// tally is what has become of the prefixes whose routes an affair has taken away.
type tally struct {
	// fates keeps a prefix from being counted twice. It is dropped when nothing was added for a window after last.
	fates       map[uint64]decide.Fate
	last        event.Time
	lost, moved int
	exits       map[exit]int
	// known says that routes were counted, and short that not all were.
	known, short bool
}

// exit is an external peer or, where that is not seen, a next hop.
type exit struct {
	peer    *neighbour
	nextHop netip.Addr
}

func (t *tally) add(dest uint64, fate decide.Fate, to exit) {
	switch was := t.fates[dest]; {
	case fate <= was:
		return
	case len(t.fates) >= maxDepartures:
		t.short = true
		return
	case was == decide.Moved:
		t.moved--
	}
	if put(&t.fates, dest, fate); fate == decide.Lost {
		t.lost++
	} else if t.moved++; to != (exit{}) {
		put(&t.exits, to, t.exits[to]+1)
	}
}

func (t *tally) merge(other *tally) {
	for dest, fate := range other.fates {
		t.add(dest, fate, exit{})
	}
	for to, count := range other.exits {
		put(&t.exits, to, t.exits[to]+count)
	}
	t.known, t.short, t.last = t.known || other.known, t.short || other.short, max(t.last, other.last)
}

// writeTo gives the affair the figures. Those of an earlier time stand if they are graver.
func (t *tally) writeTo(d *Detector, a *affair) {
	lost, moved := uint64(t.lost), uint64(t.moved)
	if !t.known || a.Lost != nil && cmp.Or(cmp.Compare(lost, *a.Lost), cmp.Compare(moved, *a.Moved)) < 0 {
		return
	}
	a.Lost, a.Moved, a.Short, a.Way = &lost, &moved, t.short, "other peers"
	total := 0
	for _, count := range t.exits {
		total += count
	}
	for to, count := range t.exits {
		name := "the next hop " + to.nextHop.String()
		if to.peer != nil {
			name = d.peerName(to.peer.party)
		}
		if count == total {
			a.Way = name
		} else if count > total/2 {
			a.Way = "other peers, most to " + name
		}
	}
}

func (a *affair) hasLost() bool { return a.Lost != nil && *a.Lost > 0 }

// impactText is the sentence about what was lost and moved. It is empty where that is not known.
func (d *Detector) impactText(a *affair) (text string) {
	if a.tally.writeTo(d, a); a.Lost == nil {
		return ""
	}
	lost, moved := int(*a.Lost), int(*a.Moved)
	switch {
	case lost > 0:
		text = " " + counted(lost, "prefix was", "prefixes were") + " unreachable"
		if a.Watched.IsValid() {
			text += ", among them the watched " + a.Watched.String()
		}
		if moved > 0 {
			text += ", and " + number(moved) + " moved to " + a.Way
		}
	case moved > 0:
		text = " No prefix was lost, and " + number(moved) + " moved to " + a.Way
	default:
		text = " No prefix was lost"
	}
	if a.Short || d.isReckoning(a) {
		text += ", of those counted so far"
	}
	if a.Doubt && lost > 0 {
		text += ". Tables that were not seen may have had other routes"
	}
	return text + "."
}

func (d *Detector) isReckoning(a *affair) bool {
	for _, r := range d.reckonings {
		if r.begun && (r.affair == a || r.fell && d.outages[r.from.subject] == a) {
			return true
		}
	}
	return false
}

// severityOfLoss is that of an incident that has taken routes away, unless it was announced.
func (d *Detector) severityOfLoss(a *affair) event.Severity {
	if a.Watched.IsValid() || a.hasLost() && *a.Lost >= uint64(d.settings.Routes) {
		return event.SeverityCritical
	}
	return event.SeverityWarning
}
