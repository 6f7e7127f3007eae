package sequencer

import (
	"bytes"
	"slices"
)

// Healer is an Output for a sender whose numbers can go wrong. Given one, a Sequencer
// lets numbers wrap around, and follows these rules as well:
//
//   - A number that was skipped is late, whenever it comes.
//   - A number is suspect if it was used before, or is further ahead than any reordering.
//   - The next number decides. If it goes with the suspect, the numbers have restarted or
//     leapt ahead. If not, the suspect is an outlier.
//   - After a restart number 0 is due, so whatever is missing then is a gap like any other.
type Healer interface {
	Output
	// Restart reports that the numbers begin again at first, after last.
	Restart(first, last uint64)
	// Outlier reports one wild number. Its message is delivered as one with no number,
	// unless it has been delivered already, after a gap.
	Outlier(seq uint64)
}

const (
	// far is the least leap that no reordering explains, however small the window.
	far = 1024
	// wild is a leap that no loss of messages explains.
	wild = 1 << 31
	// Of the skipped numbers, the last maxHoleSize of each hole are remembered. When there
	// are maxHoles holes, the older half is forgotten.
	maxHoleSize = 1 << 16
	maxHoles    = 4096
)

// healing is what a Sequencer with a Healer remembers.
type healing struct {
	healer  Healer
	doubt   doubt
	started bool // A numbered message has been delivered.
	holes   []hole
	// outlier is the latest, unless a message has come in order since.
	outlier    uint64
	hasOutlier bool
}

// hole is the numbers from first up to, and not including, end.
type hole struct{ first, end uint64 }

// doubt is a suspect, and the messages that have arrived since and decide nothing.
type doubt struct {
	queue []Message
	bytes int
}

func distance(a, b uint64) uint64 { return min(a-b, b-a) }

func (s *Sequencer) far() uint64 { return uint64(max(far, s.limits.Messages)) }

// front returns the number after the highest that is trusted.
func (s *Sequencer) front() uint64 {
	if len(s.held) > 0 {
		return s.held[len(s.held)-1].Seq + 1
	}
	return s.next
}

// holeOf returns the index of the hole that has seq, or -1.
func (s *Sequencer) holeOf(seq uint64) int {
	return slices.IndexFunc(s.holes, func(h hole) bool { return seq-h.first < h.end-h.first })
}

func (s *Sequencer) addHole(first, end uint64) {
	if s.healer == nil || first == end {
		return
	}
	if len(s.holes) >= maxHoles {
		s.holes = slices.Delete(s.holes, 0, maxHoles/2)
	}
	s.holes = append(s.holes, hole{end - min(end-first, maxHoleSize), end})
}

// fillHole notes that a late number is now used.
func (s *Sequencer) fillHole(seq uint64) {
	if i := s.holeOf(seq); i >= 0 {
		h := s.holes[i]
		s.holes = slices.Delete(s.holes, i, i+1)
		s.addHole(h.first, seq)
		s.addHole(seq+1, h.end)
	}
}

// isUsed reports whether a message with this number was delivered or is held.
func (s *Sequencer) isUsed(seq uint64) bool {
	if s.before(seq, s.next) {
		return s.started && s.holeOf(seq) < 0
	}
	i := s.after(seq)
	return i > 0 && s.held[i-1].Seq == seq
}

func (s *Sequencer) isSuspect(m *Message) bool {
	leaps := s.before(s.front()+s.far()+s.unnumbered, m.Seq)
	// A first number in the upper half of the range only seems to lie behind 0.
	startsHigh := !s.started && m.Seq > wild && s.before(m.Seq, s.next) && s.holeOf(m.Seq) < 0
	return m.Numbered && (leaps || startsHigh || s.isUsed(m.Seq)) && !s.wasSeen(m)
}

// screen passes m on to be ordered, unless it is suspect or must wait behind a suspect.
func (s *Sequencer) screen(m Message) {
	d := &s.doubt
	if len(d.queue) > 0 && m.Numbered {
		switch suspect := &d.queue[0]; {
		case m.Seq == suspect.Seq && bytes.Equal(m.Data, suspect.Data):
		case s.wasSeen(&m) && m.Seq != suspect.Seq+1: // After a restart, the same messages may be sent again.
			s.out.Duplicate(m.Seq)
			return
		default:
			s.decide(m.Seq)
		}
	}
	if len(d.queue) == 0 && m.Numbered {
		s.undoLeap(m.Seq)
	}
	if len(d.queue) == 0 && !s.isSuspect(&m) {
		s.order(m)
		return
	}
	m.Data = bytes.Clone(m.Data)
	d.queue, d.bytes = append(d.queue, m), d.bytes+len(m.Data)
}

// undoLeap goes back if one message, which nothing followed in time, made a gap
// far ahead of seq. Otherwise all that come for a long time would be late.
func (s *Sequencer) undoLeap(seq uint64) {
	if len(s.holes) == 0 || len(s.held) > 0 {
		return
	}
	if h := s.holes[len(s.holes)-1]; s.next == h.end+1 && seq-h.first < h.end-h.first && h.end-seq > s.far() {
		s.holes = s.holes[:len(s.holes)-1]
		s.healer.Outlier(h.end)
		s.expect(h.first)
	}
}

// decide judges the suspect by the number that came next.
func (s *Sequencer) decide(next uint64) {
	suspect := s.doubt.queue[0].Seq
	apart, first := distance(next, suspect), suspect
	if suspect-next == apart {
		first = next
	}
	if s.isUsed(suspect) {
		s.release(apart <= s.far() && (s.before(next, s.next) || s.isUsed(next)), first)
	} else {
		// A stream that begins just before the numbers wrap around is also close to 0.
		s.release(apart < wild && apart <= distance(next, s.front()) || !s.started && apart <= s.far(), first)
	}
}

// settle judges a suspect that no number has followed in time.
func (s *Sequencer) settle() {
	seq := s.doubt.queue[0].Seq
	switch {
	case s.hasOutlier && seq == s.outlier+1:
		s.release(true, seq)
	case s.isUsed(seq):
		s.release(seq == 0, seq)
	default:
		s.release(!s.started || seq-s.next <= wild, seq)
	}
}

// release ends the doubt. If the suspect is trusted, the numbers go on from first.
func (s *Sequencer) release(trusted bool, first uint64) {
	queue := s.doubt.queue
	s.doubt = doubt{}
	suspect := &queue[0]
	switch {
	case !trusted:
		s.healer.Outlier(suspect.Seq)
		s.isRepeat(*suspect) // This remembers it, so that a repeat is dropped.
		suspect.Numbered, s.outlier, s.hasOutlier = false, suspect.Seq, true
	case s.isUsed(suspect.Seq):
		s.flushHeld()
		s.healer.Restart(first, s.next-1)
		s.holes, s.recent = s.holes[:0], nil
		s.expect(0)
	}
	if trusted && first-s.next > wild { // Waiting for the hole would confuse the order where the numbers wrap.
		s.flushHeld()
		s.out.Gap(s.next, first-1)
		s.addHole(s.next, first)
		s.expect(first)
	}
	for _, m := range queue {
		s.order(m)
	}
}
