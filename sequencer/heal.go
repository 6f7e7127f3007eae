package sequencer

import (
	"bytes"
	"slices"
)

// Healer is an Output for a sender whose numbers can go wrong. Given one, a Sequencer
// lets numbers wrap around, and does not trust a number that goes back or leaps ahead.
// It holds that message, and all after it, until they show what happened or a limit
// runs out. Messages are then late only if their numbers were skipped before.
type Healer interface {
	Output
	// Restart reports that the numbers begin again at first, after last.
	Restart(first, last uint64)
	// Outlier reports one wild number. Its message is delivered as one with no number,
	// unless it has been delivered already, after a gap.
	Outlier(seq uint64)
}

const (
	// near is how far apart the numbers of neighbouring messages can be without causing doubt.
	near = 16
	// far is the least distance that no reordering explains, however small the window.
	far = 1024
	// wild is a leap that no loss of messages explains.
	wild = 1 << 31
	// enough is how many messages make a run of numbers convincing.
	enough = 3
	// maxHoles is how many holes are remembered. The older half is forgotten.
	maxHoles = 1024
)

// healing is what a Sequencer with a Healer remembers.
type healing struct {
	healer Healer
	doubt  doubt

	started   bool // A numbered message has been delivered.
	holes     []hole
	forgotten bool // Holes have been dropped from the list.
	// These describe what has happened since a message last came in order.
	lates      int
	outlier    uint64
	hasOutlier bool
	// former was the expected number before a restart that the last message alone suggested.
	former    uint64
	hasFormer bool
}

// hole is the numbers from first up to, and not including, end.
type hole struct{ first, end uint64 }

// doubt is a suspect message, and the evidence of those that have arrived since.
type doubt struct {
	queue []Message // In the order of arrival, from the suspect on.
	bytes int
	// run counts the messages that carry on from the suspect, which is one of them. Their
	// numbers go from low to high, and reused of them were delivered before.
	run, reused int
	low, high   uint64
	// resumed counts the messages that carry on from the old numbers, and strays the others.
	resumed, strays int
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

func (s *Sequencer) holeOf(seq uint64) (h hole, ok bool) {
	for _, h := range slices.Backward(s.holes) {
		if seq-h.first < h.end-h.first {
			return h, true
		}
	}
	return hole{}, false
}

func (s *Sequencer) addHole(first, end uint64) {
	if s.healer == nil || first == end {
		return
	}
	if len(s.holes) == maxHoles {
		s.holes, s.forgotten = slices.Delete(s.holes, 0, maxHoles/2), true
	}
	s.holes = append(s.holes, hole{first, end})
}

// screen passes m on to be ordered, unless it is suspect or must wait behind a suspect.
// owned says that its Data may be kept.
func (s *Sequencer) screen(m Message, owned bool) {
	d := &s.doubt
	if len(d.queue) == 0 && !s.isSuspect(&m) {
		s.order(m)
		return
	}
	if !owned {
		m.Data = bytes.Clone(m.Data)
	}
	d.queue, d.bytes = append(d.queue, m), d.bytes+len(m.Data)
	var decided bool
	switch suspect := d.queue[0].Seq; {
	case len(d.queue) == 1:
		d.low, d.high = m.Seq, m.Seq
		s.extendRun(m.Seq)
	case !m.Numbered, m.Seq == suspect && bytes.Equal(m.Data, d.queue[0].Data):
	case s.before(suspect, s.next):
		decided = s.weighAfterStepBack(&m)
	default:
		decided = s.weighAfterLeap(m.Seq)
	}
	if decided || d.strays > near || s.overLimit() {
		s.settle()
	}
}

func (s *Sequencer) isSuspect(m *Message) bool {
	if !m.Numbered {
		return false
	}
	if s.hasFormer && m.Seq-s.former <= 1 { // It was an outlier after all.
		s.flushHeld()
		s.expect(m.Seq)
	}
	if s.hasFormer = false; m.Seq == s.next {
		return false
	}
	leap := s.before(s.front(), m.Seq) && m.Seq-s.front() > near+s.unnumbered+uint64(len(s.held))
	return (leap || s.before(m.Seq, s.next)) && !s.wasSeen(m)
}

func (s *Sequencer) extendRun(seq uint64) {
	d := &s.doubt
	if d.run++; int64(seq-d.low) < 0 {
		d.low = seq
	} else if int64(seq-d.high) > 0 {
		d.high = seq
	}
	if _, skipped := s.holeOf(seq); !skipped && s.before(seq, s.next) {
		d.reused++
	}
}

// weighAfterStepBack adds m to the evidence, and reports whether that is now enough.
func (s *Sequencer) weighAfterStepBack(m *Message) (decided bool) {
	d := &s.doubt
	follows := distance(m.Seq, d.high) <= near && m.Seq != d.high
	switch {
	case !s.before(m.Seq, s.next):
		// After a short first run, the second one overtakes it.
		if !follows || d.reused < 2 {
			d.resumed++
		}
		return true
	case d.reused == 0 && s.wasSeen(m):
	case follows:
		s.extendRun(m.Seq)
	default:
		d.strays++
	}
	return d.reused >= enough
}

// weighAfterLeap is weighAfterStepBack for a suspect that is ahead.
func (s *Sequencer) weighAfterLeap(seq uint64) (decided bool) {
	d, front := &s.doubt, s.front()
	suspect := d.queue[0].Seq
	apart, isFar := distance(seq, suspect), suspect-front > s.far()
	beyond := seq-suspect < wild && d.resumed == 0
	switch {
	case apart == 0:
		d.strays++
	case apart <= near, beyond, apart <= s.far() && (seq-suspect == apart || isFar && apart < distance(seq, front)):
		s.extendRun(seq)
		return true
	case distance(seq, front) <= s.far():
		d.resumed++
	default:
		d.strays++
	}
	// A nearer suspect may be a message that has overtaken the others.
	return isFar && d.resumed >= enough
}

// settle judges the suspect on the evidence so far, and screens the rest of the queue afresh.
func (s *Sequencer) settle() {
	d := s.doubt
	s.doubt = doubt{}
	suspect, late := d.queue[0], false
	if s.before(suspect.Seq, s.next) {
		late = s.judgeStepBack(&suspect, &d)
	} else {
		s.judgeLeap(&suspect, &d)
	}
	s.order(suspect)
	for _, m := range d.queue[1:] {
		// One verdict covers a whole run of late messages.
		if late && m.Numbered && len(s.doubt.queue) == 0 && m.Seq-d.low <= d.high-d.low {
			s.order(m)
		} else {
			s.screen(m, true)
		}
	}
}

func (s *Sequencer) judgeStepBack(m *Message, d *doubt) (late bool) {
	h, skipped := s.holeOf(m.Seq)
	// Numbers begin at 0, or a little later if unnumbered messages use some up.
	isFirst := m.Seq <= 1 || m.Seq <= near && s.next-m.Seq > near
	switch {
	case d.resumed > 0:
	case d.reused >= 2, !skipped && s.followsOutlier(m.Seq):
		s.restart(d.low)
		return false
	case !skipped && isFirst:
		former := s.front()
		s.restart(d.low)
		s.former, s.hasFormer = former, former-m.Seq > enough
		return false
	case skipped && s.leaveHole(h, d):
		return false
	}
	if skipped || s.forgotten && s.before(m.Seq, s.holes[0].first) {
		return true
	}
	s.disown(m)
	return false
}

// leaveHole goes back to a run of skipped numbers if it cannot be mere latecomers: nothing
// has come from beyond the hole since the run began, and the run is nowhere near its end.
func (s *Sequencer) leaveHole(h hole, d *doubt) (left bool) {
	rest, convincing := h.end-d.high, d.run+s.lates >= enough
	fromStart := rest > near && d.low-h.first <= near
	isAlone := s.front() == h.end+1 // One message made the hole.
	switch {
	case isAlone && fromStart && (convincing || rest > s.far()):
		s.holes = s.holes[:len(s.holes)-1]
		s.healer.Outlier(h.end)
		s.expect(d.low)
	case convincing && (fromStart && h.first == 0 || rest > s.far()):
		s.restart(d.low)
	default:
		return false
	}
	return true
}

func (s *Sequencer) judgeLeap(m *Message, d *doubt) {
	leap := m.Seq - s.front()
	switch confirmed := d.run > 1 || s.followsOutlier(m.Seq); {
	case !confirmed && (d.resumed > 1 || d.resumed == 1 && leap > s.far() || leap > wild && s.started):
		s.disown(m)
	case leap > wild: // Waiting for the hole would confuse the order where the numbers wrap.
		s.flushHeld()
		s.out.Gap(s.next, d.low-1)
		s.addHole(s.next, d.low)
		s.expect(d.low)
	}
}

// followsOutlier is true where messages come too slowly for the next to be waited for.
func (s *Sequencer) followsOutlier(seq uint64) bool { return s.hasOutlier && seq-s.outlier-1 < near }

// disown takes the number off an outlier, which then keeps its place in the order of arrival.
func (s *Sequencer) disown(m *Message) {
	s.healer.Outlier(m.Seq)
	s.isRepeat(*m) // This remembers it, so that a repeat is dropped.
	m.Numbered, s.outlier, s.hasOutlier = false, m.Seq, true
}

func (s *Sequencer) restart(first uint64) {
	s.flushHeld()
	s.healer.Restart(first, s.next-1)
	s.holes, s.forgotten, s.recent, s.unnumbered = s.holes[:0], false, nil, 0
	s.addHole(0, first)
	s.expect(first)
}
