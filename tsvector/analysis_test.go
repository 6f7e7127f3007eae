package tsvector

import (
	"fmt"
	"strings"
	"testing"
)

func (d Delay) text() string {
	if !d.Known {
		return "?"
	}
	return fmt.Sprint(d.Value.Milliseconds())
}

func TestAnalyze(t *testing.T) {
	// Times are milliseconds, and 0 is unknown.
	hop := func(received, sent int) Entry {
		return Entry{RouterID: id4, Received: tick(received), Sent: tick(sent), Synced: true}
	}
	unsynced := func(e Entry) Entry { e.Synced = false; return e }
	stale := Entry{Kind: StaleIndicator}

	for _, c := range []struct {
		name          string
		entries       []Entry
		hops, total   string // each hop as transit+hold
		slowest       int
		stale, synced bool
	}{
		{"busy router", []Entry{hop(1, 3), hop(10, 510), hop(515, 516)}, "?+2 7+500 5+1", "515", 1, false, true},
		{"transit and hold add up", []Entry{hop(1, 51), hop(81, 111)}, "?+50 30+30", "110", 1, false, true},
		{"first of equals", []Entry{hop(1, 6), hop(8, 11)}, "?+5 2+3", "10", 0, false, true},
		{"no send times", []Entry{hop(1, 0), hop(41, 0), hop(46, 0)}, "?+? 40+? 5+?", "45", 1, false, true},
		{"zero is a figure", []Entry{hop(1, 1)}, "?+0", "0", 0, false, true},
		{"origin alone", []Entry{hop(1, 0)}, "?+?", "0", -1, false, true},
		{"origin time unknown", []Entry{hop(0, 5), hop(9, 10)}, "?+? 4+1", "?", 1, false, true},
		{"a hop without times", []Entry{hop(1, 2), hop(0, 0), hop(9, 10), hop(0, 0)}, "?+1 ?+? ?+1 ?+?", "9", 0, false, true},
		{"free-running clock", []Entry{hop(1, 2), unsynced(hop(4, 9))}, "?+1 2+5", "8", 1, false, false},
		{"negative transit", []Entry{hop(10, 20), hop(15, 16)}, "?+10 -5+1", "6", 0, false, false},
		{"negative hold", []Entry{hop(1, 2), hop(9, 8)}, "?+1 7+-1", "7", 1, false, false},
		{"negative total", []Entry{hop(9, 0), hop(0, 0), hop(5, 0)}, "?+? ?+? ?+?", "-4", -1, false, false},
		{"stale hops count in nothing",
			[]Entry{unsynced(hop(1, 900)), stale, hop(901, 902), stale, hop(5000, 5002), hop(5005, 5006)},
			"old old ?+2 3+1", "6", 3, true, true},
		{"all stale", []Entry{hop(1, 2), stale}, "old", "?", -1, true, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			a := Vector{Entries: c.entries}.Analyze()
			var hops []string
			for _, h := range a.Hops {
				figures := h.Transit.text() + "+" + h.Hold.text()
				if h.Stale {
					figures = strings.Replace(figures, "?+?", "old", 1)
				}
				hops = append(hops, figures)
			}
			const form = "hops %s, total %s, slowest %d, stale %t, synced %t"
			got := fmt.Sprintf(form, strings.Join(hops, " "), a.Total.text(), a.Slowest, a.Stale, a.Synced)
			if want := fmt.Sprintf(form, c.hops, c.total, c.slowest, c.stale, c.synced); got != want {
				t.Errorf("got  %s\nwant %s", got, want)
			}
		})
	}
}
