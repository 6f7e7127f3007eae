package capture

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
)

// The waits are in capture time.
const (
	// reorderWait is how long the first segment seen of a connection, or an
	// RST, waits for segments that it may have overtaken.
	reorderWait = 250 * time.Millisecond
	// holeWait outlasts several retransmission timeouts.
	holeWait = 30 * time.Second
	// sweepEvery keeps the cost of checking deadlines low in a busy capture.
	sweepEvery = 50 * time.Millisecond

	// A sender cannot be further ahead of a hole than the receiver's window.
	maxAhead = 16 << 20
	// maxJump is the distance at which a sequence number is taken to belong to
	// a new connection whose SYN was not captured.
	maxJump   = 64 << 20
	maxMemory = 64 << 20
	maxFlows  = 32 << 10
)

// flowTable follows every TCP flow in a capture, since any may carry BMP.
type flowTable struct {
	out     *output
	flows   map[Connection]*flow
	waiting map[*flow]struct{}
	lastID  int64
	memory  int

	now, swept time.Time
}

func newFlowTable(out *output) *flowTable {
	return &flowTable{out: out, flows: map[Connection]*flow{}, waiting: map[*flow]struct{}{}}
}

// advance moves the clock to the time of the next packet.
func (t *flowTable) advance(at time.Time) {
	if !at.After(t.now) {
		return
	}
	t.now = at
	if len(t.waiting) > 0 && at.Sub(t.swept) >= sweepEvery {
		t.swept = at
		for _, f := range t.waitingWhere(func(f *flow) bool { return !f.deadline.After(at) }) {
			t.expire(f)
		}
	}
	if t.out.err == nil && t.out.handler.Clock != nil {
		t.out.err = t.out.handler.Clock(at)
	}
}

func (t *flowTable) expire(f *flow) {
	switch {
	case f.closing == EndReset, f.closing == EndClosed && t.now.Sub(f.endTime) >= holeWait:
		f.finish(f.closing, t.now)
	case !f.settled:
		f.settle()
	default:
		for len(f.ahead) > 0 && t.now.Sub(f.ahead[0].time) >= holeWait {
			f.skipHole()
		}
	}
	t.update(f)
}

// segment takes one TCP segment, of which snapped bytes were not captured.
func (t *flowTable) segment(conn Connection, tcp *layers.TCP, snapped int, at time.Time) {
	if len(t.waiting) > 0 || tcp.RST {
		t.answer(t.flows[Connection{conn.Collector, conn.Router}], tcp, at)
	}
	f := t.flows[conn]
	if tcp.RST {
		t.reset(f, at)
		return
	}
	seq, size := tcp.Seq, len(tcp.Payload)+snapped
	if tcp.SYN {
		seq++
		f = t.synchronize(f, conn, seq)
	} else if size > 0 && (f == nil || !f.includes(seq)) {
		f = t.replace(f, EndLost, conn, seq)
	}
	if f == nil || f.ended {
		return
	}
	f.lastSeen = t.now
	if size > 0 && !tcp.SYN {
		f.allowUncountedSYN(seq)
	}
	position := f.position(seq)
	if size > 0 {
		f.synOnly = tcp.SYN
		f.add(segment{at: position, data: tcp.Payload, snapped: snapped, time: at})
	}
	if tcp.FIN && f.includes(seq) && f.closing == EndOfFile {
		f.closing, f.fin, f.endTime = EndClosed, position+int64(size), at
	}
	// Nothing comes before an Initiation, and a live pipe should not wait.
	if !f.settled && len(f.ahead) == 1 && len(tcp.Payload) >= headerSize && tcp.Payload[5] == typeInitiation {
		if v, _ := recognize(tcp.Payload, t.out.maxMessage); v == yes {
			f.settle()
		}
	}
	for f.aheadCost > maxAhead {
		if f.settle(); f.aheadCost > maxAhead {
			f.skipHole()
		}
	}
	t.update(f)
	if t.memory > maxMemory {
		t.freeMemory()
	}
}

// includes reports whether a segment can belong to the connection of f.
func (f *flow) includes(seq uint32) bool {
	distance := f.position(seq) - f.next
	if f.ended && distance > 1 { // a FIN takes one number
		return false
	}
	return -maxJump < distance && distance < maxJump
}

// answer applies a segment to the flow in the opposite direction.
func (t *flowTable) answer(f *flow, tcp *layers.TCP, at time.Time) {
	switch {
	case f == nil:
	case tcp.RST:
		t.reset(f, at)
	case tcp.ACK && !f.settled && len(f.ahead) > 0 && f.position(tcp.Ack) > f.ahead[0].at:
		// The receiver has all that came before, so none of it is on its way.
		f.settle()
		t.update(f)
	}
}

func (t *flowTable) reset(f *flow, at time.Time) {
	if f != nil && f.closing == EndOfFile {
		f.closing, f.endTime = EndReset, at
		t.update(f)
	}
}

// synchronize handles a SYN whose connection starts at seq.
func (t *flowTable) synchronize(f *flow, conn Connection, seq uint32) *flow {
	switch {
	case f == nil || f.sawSYN && f.ended || f.closing == EndReset:
	case f.settled && f.position(seq) == f.first:
		f.sawSYN = true
		return f // a repeated or late SYN
	case f.ended:
	case !f.settled && f.includes(seq) && f.position(seq) <= f.ahead[0].at && f.ahead[0].at-f.position(seq) < maxAhead:
		f.startAt(f.position(seq))
		return f
	}
	f = t.replace(f, EndReplaced, conn, seq)
	f.startAt(0)
	return f
}

// replace makes a new flow, after ending the old one if there is one.
func (t *flowTable) replace(old *flow, reason EndReason, conn Connection, seq uint32) *flow {
	if old != nil {
		t.remove(old, reason)
	} else if len(t.flows) >= maxFlows {
		t.freeFlows()
	}
	t.lastID++
	f := &flow{framer: framer{out: t.out, conn: conn}, id: t.lastID, base: seq}
	f.beforeOpen = func() { t.releaseOlder(f) }
	t.flows[conn] = f
	return f
}

// releaseOlder lets a router's earlier connections speak before its new one,
// since consumers take the session that starts last for the current one.
func (t *flowTable) releaseOlder(f *flow) {
	for _, old := range t.waitingWhere(func(old *flow) bool {
		return old.id < f.id && old.conn.Router.Addr() == f.conn.Router.Addr()
	}) {
		if old.closing != EndOfFile {
			old.finish(old.closing, t.now)
		}
		old.settle()
		t.update(old)
	}
}

// update follows every change to a flow.
func (t *flowTable) update(f *flow) {
	if f.closing == EndClosed && f.settled && f.next >= f.fin {
		f.finish(EndClosed, t.now)
	}
	t.memory += f.memory() - f.counted
	f.counted = f.memory()
	switch {
	case !f.waiting():
		delete(t.waiting, f)
		return
	case f.closing == EndReset:
		f.deadline = f.endTime.Add(reorderWait)
	case !f.settled:
		f.deadline = f.ahead[0].time.Add(reorderWait)
	case len(f.ahead) > 0:
		f.deadline = f.ahead[0].time.Add(holeWait)
	default:
		f.deadline = f.endTime.Add(holeWait)
	}
	t.waiting[f] = struct{}{}
}

func (t *flowTable) remove(f *flow, reason EndReason) {
	f.finish(reason, t.now)
	t.update(f)
	delete(t.flows, f.conn)
}

// freeFlows forgets a quarter of the flows.
func (t *flowTable) freeFlows() {
	flows := t.sorted(func(a, b *flow) int {
		return cmp.Or(cmp.Compare(a.worth(), b.worth()), a.lastSeen.Compare(b.lastSeen))
	})
	for _, f := range flows[:len(flows)/4] {
		t.evict(f)
	}
}

// freeMemory stops waiting on the largest flows, and then drops them, until
// half of the allowance is free.
func (t *flowTable) freeMemory() {
	for _, f := range t.sorted(func(a, b *flow) int {
		return cmp.Or(cmp.Compare(a.worth(), b.worth()), cmp.Compare(b.memory(), a.memory()))
	}) {
		if t.memory <= maxMemory/2 {
			return
		}
		if len(f.ahead) > 0 {
			f.flush()
			t.update(f)
		} else if f.memory() > 0 {
			t.evict(f)
		}
	}
}

func (t *flowTable) evict(f *flow) {
	if f.worth() > 0 {
		t.out.warn(&f.conn, f.offset, "too many connections are open at once to keep following this one")
	}
	t.remove(f, EndLost)
}

// worth ranks a live BMP connection above every other flow.
func (f *flow) worth() int {
	if f.stream != nil && !f.done {
		return 1
	}
	return 0
}

func (t *flowTable) endAll() {
	for _, f := range t.sorted(byAge) {
		t.remove(f, EndOfFile)
	}
}

func byAge(a, b *flow) int { return cmp.Compare(a.id, b.id) }

// sorted breaks ties by age, so that a capture always gives the same output.
func (t *flowTable) sorted(compare func(a, b *flow) int) []*flow {
	return slices.SortedFunc(maps.Values(t.flows), func(a, b *flow) int { return cmp.Or(compare(a, b), byAge(a, b)) })
}

func (t *flowTable) waitingWhere(match func(*flow) bool) []*flow {
	var flows []*flow
	for f := range t.waiting {
		if match(f) {
			flows = append(flows, f)
		}
	}
	slices.SortFunc(flows, byAge)
	return flows
}
