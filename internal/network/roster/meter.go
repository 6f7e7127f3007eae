package roster

import (
	"math"

	"bmpcollector/event"
)

const rateWindow = 5 * second

// Meter estimates a recent rate from two fixed windows. It is brought up to
// date when it is used, so an idle one costs nothing.
type Meter struct {
	window            event.Time
	current, previous uint64
}

// Add counts n things that happened at the given time.
func (m *Meter) Add(at event.Time, n uint64) {
	switch window := at / rateWindow; window {
	case m.window:
	case m.window + 1:
		*m = Meter{window: window, previous: m.current}
	default:
		*m = Meter{window: window}
	}
	m.current += n
}

// PerSecond covers the last five seconds, taking the part of them that lies in the
// previous window to have been even.
func (m Meter) PerSecond(now event.Time) float64 {
	m.Add(now, 0)
	overlap := 1 - float64(now%rateWindow)/float64(rateWindow)
	rate := (float64(m.previous)*overlap + float64(m.current)) / float64(rateWindow/second)
	return math.Round(rate*10) / 10
}
