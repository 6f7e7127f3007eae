package monitor

import (
	"math"
	"time"
)

const rateWindow = 5 * time.Second

// meter estimates a recent rate from two fixed windows. It is brought up to
// date when it is used, so an idle one costs nothing.
type meter struct {
	window            int64
	current, previous uint64
}

func (m *meter) add(now time.Time, n uint64) {
	switch window := now.UnixNano() / int64(rateWindow); window {
	case m.window:
	case m.window + 1:
		*m = meter{window: window, previous: m.current}
	default:
		*m = meter{window: window}
	}
	m.current += n
}

// perSecond covers the last rateWindow, taking the part of it that lies in the
// previous window to have been even.
func (m *meter) perSecond(now time.Time) float64 {
	m.add(now, 0)
	overlap := 1 - float64(now.UnixNano()%int64(rateWindow))/float64(rateWindow)
	rate := (float64(m.previous)*overlap + float64(m.current)) / rateWindow.Seconds()
	return math.Round(rate*10) / 10
}

const historySeconds = 120

// history counts by the second. Its extra slot is the second in progress.
type history [historySeconds + 1]struct {
	second int64
	count  uint64
}

func (h *history) add(now time.Time, n uint64) {
	slot := &h[uint64(now.Unix())%uint64(len(h))]
	if slot.second != now.Unix() {
		slot.second, slot.count = now.Unix(), 0
	}
	slot.count += n
}

// series returns the completed seconds, oldest first.
func (h *history) series(now time.Time) []uint64 {
	counts := make([]uint64, historySeconds)
	for i := range counts {
		second := now.Unix() - historySeconds + int64(i)
		if slot := h[uint64(second)%uint64(len(h))]; slot.second == second {
			counts[i] = slot.count
		}
	}
	return counts
}
