package lookingglass

import (
	"time"

	"bmpcollector/event"
)

// Flaw is something that the explored recordings lack.
type Flaw struct {
	Text string `json:"text"`
	// Since and Until are set if it concerns only the time between them.
	Since event.Time `json:"since,omitzero"`
	Until event.Time `json:"until,omitzero"`
}

// flaws returns the warnings for an answer about a moment or a period. A zero until is the present.
// Of the flaws that concern a time, the first is warning enough.
func (g *Glass) flaws(since, until time.Time) (warnings []string) {
	if g.Flaws == nil {
		return nil
	}
	timed := false
	for _, f := range *g.Flaws.Load() {
		overlaps := since.Before(f.Until.Time()) && (until.IsZero() || until.After(f.Since.Time()))
		if f.Until == 0 || overlaps && !timed {
			warnings, timed = append(warnings, f.Text), timed || f.Until != 0
		}
	}
	return warnings
}

// flawsAt is flaws for one moment. A zero one is the present.
func (g *Glass) flawsAt(at time.Time) []string {
	if at.IsZero() {
		at = time.Now()
	}
	return g.flaws(at, at)
}
