package tsvector

import "time"

// Delay is a span of time that may be unknown, which is not the same as zero.
type Delay struct {
	Value time.Duration // 0 unless Known
	Known bool
}

// Hop is a router's or a summary's entry, with its share of the delay.
type Hop struct {
	Entry
	// Stale says that the hop stands before a stale indicator. Such a hop has
	// no figures and counts in none; the others are the usable hops.
	Stale bool
	// Hold is Sent minus Received. Both come from one clock, except in a
	// summary, so it is right even if that clock is not synchronized.
	Hold Delay
	// Transit is Received minus the previous usable hop's Sent, or minus its
	// Received where it has no Sent. It compares two clocks, and is negative if
	// they disagree by more than the route took.
	Transit Delay
}

// Analysis says where a route's propagation time went.
type Analysis struct {
	Hops []Hop // the entries in order, without stale indicators
	// Stale says that the vector has a stale indicator, so that it does not
	// describe a first, end-to-end propagation.
	Stale bool
	// Synced says that every usable hop has a synchronized clock and that no
	// figure is negative.
	Synced bool
	// Total runs from the first usable hop's Received to the vector's last time.
	Total Delay
	// Slowest is the index in Hops of the greatest Hold plus Transit, the first
	// of equals. It is -1 if no hop has a figure.
	Slowest int
}

// Analyze works out the vector's figures.
func (v Vector) Analyze() Analysis {
	a := Analysis{Hops: make([]Hop, 0, len(v.Entries)), Synced: true, Slowest: -1}
	firstUsable := 0
	for _, e := range v.Entries {
		if e.Kind == StaleIndicator {
			a.Stale, firstUsable = true, len(a.Hops)
		} else {
			a.Hops = append(a.Hops, Hop{Entry: e})
		}
	}

	var left, last time.Time // the previous hop's last time, and the last known one
	var worst time.Duration
	for i := range a.Hops {
		h := &a.Hops[i]
		if h.Stale = i < firstUsable; h.Stale {
			continue
		}
		h.Hold, h.Transit = between(h.Received, h.Sent), between(left, h.Received)
		a.Synced = a.Synced && h.Synced && h.Hold.Value >= 0 && h.Transit.Value >= 0
		spent := h.Hold.Value + h.Transit.Value
		if (h.Hold.Known || h.Transit.Known) && (a.Slowest < 0 || spent > worst) {
			a.Slowest, worst = i, spent
		}
		if left = h.Sent; left.IsZero() {
			left = h.Received
		}
		if !left.IsZero() {
			last = left
		}
	}
	if firstUsable < len(a.Hops) {
		a.Total = between(a.Hops[firstUsable].Received, last)
		a.Synced = a.Synced && a.Total.Value >= 0
	}
	return a
}

func between(from, to time.Time) Delay {
	if from.IsZero() || to.IsZero() {
		return Delay{}
	}
	return Delay{Value: to.Sub(from), Known: true}
}
