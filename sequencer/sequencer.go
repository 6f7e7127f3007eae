// Package sequencer puts the messages of one stream in the order of their
// sequence numbers, which start at 0. It knows nothing of BMP and reads no clock.
//
//   - The expected number passes at once, with no copy. A later one is held
//     until the hole fills, or the window or the hold time runs out. Then a gap
//     is reported and what was held is released.
//   - A message with no number never overtakes one that arrived before it.
//   - Unnumbered messages may use up numbers: a hole is no gap if at least as
//     many of them arrived at that point.
//   - A message that turns up after a higher number was released is late.
//   - Only an exact repeat of a recent message is dropped.
//   - For an Output that is a [Healer], numbers may also restart, wrap around or be wild.
package sequencer

import (
	"bytes"
	"hash/maphash"
	"math"
	"slices"
	"sort"
	"time"
)

// Limits bound what is held.
type Limits struct {
	Messages, Bytes int
	Hold            time.Duration
}

// Message is one message of the stream.
type Message struct {
	Data     []byte
	Seq      uint64
	Numbered bool
	Arrived  time.Time
	// Tag is the caller's, and is passed on unchanged.
	Tag uint64
}

// Output receives the ordered stream, during the calls to a Sequencer. It must
// not call the Sequencer, nor keep a message's Data.
type Output interface {
	Deliver(m Message, late bool)
	// Gap reports numbers that did not arrive in time. Deliver follows it.
	Gap(first, last uint64)
	// Duplicate reports a message that was dropped.
	Duplicate(seq uint64)
}

// recentCount is how far back, in sequence numbers, repeats are recognised.
const recentCount = 2048

// Sequencer orders one stream. It is not safe for concurrent use.
type Sequencer struct {
	limits Limits
	out    Output

	next uint64
	// origin is the number that comes before all others. With a Healer it stays half of the
	// range behind next, so that numbers can wrap around.
	origin uint64
	// unnumbered counts such messages since the last numbered one in order.
	unnumbered uint64
	// usesUp says that a hole has proved to be due to unnumbered messages. Until
	// then one might as well be a message on its way, and is waited for.
	usesUp bool

	// held is in delivery order. An unnumbered message has the Seq of the
	// highest one that was held when it arrived, so the first is numbered.
	held      []Message
	heldBytes int

	seed   maphash.Seed
	recent *[recentCount]uint64 // Hashes, by sequence number.

	healing
}

// New returns a Sequencer that expects number 0.
func New(limits Limits, out Output) *Sequencer {
	s := &Sequencer{limits: limits, out: out, seed: maphash.MakeSeed()}
	s.healer, _ = out.(Healer)
	return s
}

// Push takes the next message to arrive, and copies Data if it must hold it.
func (s *Sequencer) Push(m Message) {
	switch {
	case s.Held() == 0 && !m.Numbered:
		s.deliver(m)
		return
	case s.healer == nil, s.Held() == 0 && m.Seq == s.next:
		s.order(m)
		return
	}
	s.screen(m)
	for len(s.doubt.queue) > 0 && s.overLimit() {
		s.settle()
	}
}

// order takes a message whose number is trusted.
func (s *Sequencer) order(m Message) {
	switch {
	case !m.Numbered && len(s.held) == 0:
		s.deliver(m)
		return
	case !m.Numbered:
		m.Seq = s.held[len(s.held)-1].Seq
	case s.isRepeat(m):
		s.out.Duplicate(m.Seq)
		return
	case s.isDue(m.Seq):
		s.deliver(m)
		s.releaseDue()
		return
	}
	m.Data = bytes.Clone(m.Data)
	s.held = slices.Insert(s.held, s.after(m.Seq), m)
	s.heldBytes += len(m.Data)
	for s.overLimit() {
		s.skipHole()
	}
}

func (s *Sequencer) overLimit() bool {
	return s.Held() > max(s.limits.Messages, 0) || s.heldBytes+s.doubt.bytes > max(s.limits.Bytes, 0)
}

func (s *Sequencer) before(a, b uint64) bool { return a-s.origin < b-s.origin }

func (s *Sequencer) expect(seq uint64) {
	if s.next = seq; s.healer != nil {
		s.origin = seq - 1<<63
	}
}

// after returns the place in held behind all messages up to seq.
func (s *Sequencer) after(seq uint64) int {
	return sort.Search(len(s.held), func(i int) bool { return s.before(seq, s.held[i].Seq) })
}

func (s *Sequencer) hash(m *Message) uint64 { return maphash.Bytes(s.seed, m.Data) ^ m.Seq }

// wasSeen reports whether m is an exact repeat of a recent message, and remembers nothing.
func (s *Sequencer) wasSeen(m *Message) bool {
	return s.recent != nil && s.recent[m.Seq%recentCount] == s.hash(m)
}

func (s *Sequencer) isRepeat(m Message) bool {
	if s.recent == nil {
		s.recent = new([recentCount]uint64)
	}
	slot, hash := &s.recent[m.Seq%recentCount], s.hash(&m)
	if *slot == hash {
		return true
	}
	*slot = hash
	// The window may reach further than recent does.
	for i := s.after(m.Seq) - 1; i >= 0 && s.held[i].Seq == m.Seq; i-- {
		if s.held[i].Numbered && bytes.Equal(s.held[i].Data, m.Data) {
			return true
		}
	}
	return false
}

func (s *Sequencer) isDue(seq uint64) bool {
	return !s.before(s.next, seq) || s.usesUp && seq-s.next == s.unnumbered
}

func (s *Sequencer) deliver(m Message) {
	late := m.Numbered && s.before(m.Seq, s.next)
	switch {
	case !m.Numbered:
		m.Seq = 0
		s.unnumbered++
	case late:
		s.usesUp = false
		s.fillHole(m.Seq)
	case s.healer == nil:
		s.next, s.unnumbered = min(m.Seq, math.MaxUint64-1)+1, 0
	default:
		s.addHole(s.next, m.Seq)
		s.expect(m.Seq + 1)
		s.unnumbered, s.hasOutlier, s.started = 0, false, true
	}
	s.out.Deliver(m, late)
}

func (s *Sequencer) releaseDue() {
	for len(s.held) > 0 && (!s.held[0].Numbered || s.isDue(s.held[0].Seq)) {
		m := s.held[0]
		s.held[0], s.held, s.heldBytes = Message{}, s.held[1:], s.heldBytes-len(m.Data)
		s.deliver(m)
	}
}

// skipHole gives up on the numbers before the first held message.
func (s *Sequencer) skipHole() {
	first := s.held[0].Seq
	if first-s.next > s.unnumbered {
		s.out.Gap(s.next, first-1)
	} else {
		s.usesUp = true
	}
	s.addHole(s.next, first)
	s.expect(first)
	s.releaseDue()
}

// Held returns the number of messages that are held.
func (s *Sequencer) Held() int { return len(s.held) + len(s.doubt.queue) }

// Deadline returns when Expire will have work, if anything is held.
func (s *Sequencer) Deadline() (time.Time, bool) {
	if len(s.held) == 0 && len(s.doubt.queue) > 0 { // Whatever is held arrived before it.
		return s.doubt.queue[0].Arrived.Add(s.limits.Hold), true
	}
	if len(s.held) == 0 {
		return time.Time{}, false
	}
	oldest := slices.MinFunc(s.held, func(a, b Message) int { return a.Arrived.Compare(b.Arrived) })
	return oldest.Arrived.Add(s.limits.Hold), true
}

// Expire releases every message that has been held for the hold time, and
// those that go before it.
func (s *Sequencer) Expire(now time.Time) {
	// What a held message waits for may be behind a suspect, so that is settled first.
	for len(s.doubt.queue) > 0 {
		if deadline, _ := s.Deadline(); now.Before(deadline) {
			return
		}
		s.settle()
	}
	keep := len(s.held)
	for i := range s.held {
		if !now.Before(s.held[i].Arrived.Add(s.limits.Hold)) {
			keep = len(s.held) - i - 1
		}
	}
	for len(s.held) > keep {
		s.skipHole()
	}
}

// Flush releases everything, at the end of the stream.
func (s *Sequencer) Flush() {
	for len(s.doubt.queue) > 0 {
		s.settle()
	}
	s.flushHeld()
}

func (s *Sequencer) flushHeld() {
	for len(s.held) > 0 {
		s.skipHole()
	}
}
