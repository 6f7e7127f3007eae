package monitor

import "time"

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
