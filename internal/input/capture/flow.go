package capture

import (
	"bytes"
	"container/heap"
	"time"
)

// segment is TCP payload at a position in its stream.
type segment struct {
	at      int64
	data    []byte
	snapped int // bytes after data that the capture left out
	time    time.Time
}

// cost is the memory that holding s takes.
func (s segment) cost() int { return len(s.data) + 64 }

// segmentHeap has the segment with the lowest position first.
type segmentHeap []segment

func (h segmentHeap) Len() int           { return len(h) }
func (h segmentHeap) Less(i, j int) bool { return h[i].at < h[j].at }
func (h segmentHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *segmentHeap) Push(s any)        { *h = append(*h, s.(segment)) }
func (h *segmentHeap) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], *h = segment{}, (*h)[:last]
	return s
}

// flow puts one direction of a TCP connection back in order. Positions are
// sequence numbers less base, widened so that they do not wrap.
type flow struct {
	framer
	id int64 // flows are numbered in order of appearance

	base uint32
	// settled is false while, for want of a SYN, an earlier segment may still
	// turn up. All segments are held until then.
	settled bool
	first   int64 // the position of the first byte given to the framer
	next    int64

	sawSYN bool
	// synOnly is set while all payload so far came in the SYN.
	synOnly bool

	ahead     segmentHeap
	aheadCost int

	fin     int64 // the position of the FIN, if closing is EndClosed
	closing EndReason
	endTime time.Time
	ended   bool

	lastSeen time.Time
	deadline time.Time // when to stop waiting for segments
	counted  int       // this flow's share of flowTable.memory
}

func (f *flow) position(seq uint32) int64 {
	return f.next + int64(int32(seq-f.base-uint32(f.next)))
}

// allowUncountedSYN looks at the segment after a SYN with payload. Tools that
// repack messages into new segments let the SYN take no sequence number, which
// shows as an overlap of exactly one byte.
func (f *flow) allowUncountedSYN(seq uint32) {
	if f.synOnly && f.position(seq) == f.next-1 {
		f.base--
	}
}

func (f *flow) memory() int { return f.aheadCost + cap(f.held) }

// waiting reports whether the flow holds something back for segments to come.
func (f *flow) waiting() bool {
	return !f.ended && (len(f.ahead) > 0 || f.closing != EndOfFile)
}

func (f *flow) add(s segment) {
	switch {
	case f.done:
		f.next = max(f.next, s.at+int64(len(s.data)+s.snapped))
	case f.settled && s.at <= f.next:
		f.take(s)
		f.drain()
	default:
		s.data = bytes.Clone(s.data)
		heap.Push(&f.ahead, s)
		f.aheadCost += s.cost()
	}
}

// take passes on what is new in a segment that leaves no hole.
func (f *flow) take(s segment) {
	if s.at < f.first && f.stream != nil {
		f.out.warn(&f.conn, 0, "ignored %d bytes that belong before the start of the connection's recording", min(f.first-s.at, int64(len(s.data))))
		f.first = s.at
	}
	end := s.at + int64(len(s.data))
	if end > f.next {
		f.write(s.data[f.next-s.at:], s.time)
		f.next = end
	}
	if end += int64(s.snapped); end > f.next {
		f.skipTo(end)
	}
}

func (f *flow) drain() {
	for len(f.ahead) > 0 && f.ahead[0].at <= f.next {
		s := heap.Pop(&f.ahead).(segment)
		f.aheadCost -= s.cost()
		f.take(s)
	}
}

func (f *flow) skipTo(position int64) {
	f.gap(position - f.next)
	f.next = position
}

// startAt fixes the start of the stream where its SYN says.
func (f *flow) startAt(position int64) {
	f.settled, f.first, f.next, f.start = true, position, position, startCertain
	f.sawSYN = true
	f.drain()
}

// settle fixes the start of the stream at the earliest segment so far.
func (f *flow) settle() {
	if !f.settled && len(f.ahead) > 0 {
		f.settled, f.first, f.next = true, f.ahead[0].at, f.ahead[0].at
		f.drain()
	}
}

// skipHole gives up on the bytes that the first held segment waits for.
func (f *flow) skipHole() {
	if len(f.ahead) > 0 {
		f.skipTo(f.ahead[0].at)
		f.drain()
	}
}

func (f *flow) flush() {
	for f.settle(); len(f.ahead) > 0; {
		f.skipHole()
	}
	f.ahead = nil
}

// finish ends the flow as its FIN or RST said, or else for the given reason.
func (f *flow) finish(reason EndReason, at time.Time) {
	if f.ended {
		return
	}
	f.ended = true
	f.flush()
	if f.closing == EndClosed && f.fin > f.next {
		f.skipTo(f.fin)
	}
	if f.closing != EndOfFile {
		reason, at = f.closing, f.endTime
	}
	f.end(reason, at)
}
