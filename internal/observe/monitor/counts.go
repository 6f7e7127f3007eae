package monitor

import (
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

// maxPendingCounts is how many are gathered before the roster gets them unasked.
const maxPendingCounts = 1024

// tableCounts gathers the routes of each table, so that the roster's lock is taken once
// for a batch and not for each route.
type tableCounts struct {
	list  []tableCount
	index map[countKey]int
	last  int
}

// countKey keeps each late message apart, since its place may be before a Peer Down.
type countKey struct {
	peer string
	view roster.View
	late uint64
}

type tableCount struct {
	countKey
	routeCounts
	// These are from the latest message.
	described        event.Peer
	received         event.Time
	msg, gapMsg, seq uint64
}

// of returns the count for routes of a message about a peer.
func (c *tableCounts) of(v *event.Envelope, view roster.View) *tableCount {
	key := countKey{peer: v.Key(), view: view}
	if v.Late {
		key.late = v.Msg + 1
	}
	if len(c.list) == 0 || c.list[c.last].countKey != key {
		var known bool
		if c.last, known = c.index[key]; !known {
			if c.index == nil {
				c.index = map[countKey]int{}
			}
			c.last, c.index[key] = len(c.list), len(c.list)
			c.list = append(c.list, tableCount{countKey: key, described: *v.Peer})
		}
	}
	count := &c.list[c.last]
	if count.received, count.msg, count.gapMsg = v.Received, v.Msg, v.GapMsg; v.Seq != nil {
		count.seq = *v.Seq
	}
	return count
}

// flush needs the roster's lock.
func (c *tableCounts) flush(r *roster.Roster, s *roster.Session) {
	for i := range c.list {
		n := &c.list[i]
		v := event.Envelope{Msg: n.msg, Received: n.received, Late: n.late != 0, GapMsg: n.gapMsg, Seq: &n.seq, Peer: &n.described}
		r.Count(s, &v, n.view, n.announced, n.withdrawn)
	}
	if clear(c.index); cap(c.list) > 8 { // A router that is quiet from now on holds little.
		*c = tableCounts{}
	}
	c.list = c.list[:0]
}
