package session

import "slices"

// maxHoles is how many holes a session remembers. It forgets the older half.
const maxHoles = 4096

// holes remembers where a session's sequence numbers skipped, whether or not
// that was reported as a gap, so that a late message can be given its place.
type holes struct {
	next uint64
	list []hole
}

// hole is count numbers from first on. msg is the record that came after it.
type hole struct{ first, count, msg uint64 }

// pass notes that number seq, which is not late, is becoming record msg.
func (h *holes) pass(seq, msg uint64) {
	if seq < h.next && int64(seq-h.next) > 0 {
		// Late messages with one place are sorted by their numbers. So those from before
		// the numbers wrapped around get an earlier place: that of the gap's own event.
		h.add(hole{h.next, -h.next, msg - 1})
		h.next = 0
	}
	if seq > h.next {
		h.add(hole{h.next, seq - h.next, msg})
	}
	h.next = seq + 1
}

func (h *holes) add(skipped hole) {
	if len(h.list) == maxHoles {
		h.list = slices.Delete(h.list, 0, maxHoles/2)
	}
	h.list = append(h.list, skipped)
}

// place returns the record before which a late number belongs. That is 0 for a
// hole that is forgotten, so that the message still overrides no higher number.
func (h *holes) place(seq uint64) uint64 {
	for _, hole := range slices.Backward(h.list) {
		if seq-hole.first < hole.count {
			return hole.msg
		}
	}
	return 0
}
