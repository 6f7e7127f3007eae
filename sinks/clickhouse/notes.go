package clickhouse

import (
	"slices"
	"time"
	"unsafe"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
)

const second = event.Time(time.Second / time.Microsecond)

// note is what a roster needs of an event, or of a run of routes. Unlike an event,
// it stays valid until its batch is sent.
type note struct {
	event.Envelope
	idx uint32
	// body is nil for routes.
	body event.Body
	run
	// last is when the run's last route was received, and lastMsg is its message.
	last    event.Time
	lastMsg uint64
	routes  uint64
}

// run names the routes of one table with one action, in up to a second.
type run struct {
	session   string
	peer      event.Peer
	view      roster.View
	announces bool
}

// notes collects those of a batch.
type notes struct {
	list []note
	// open has the place in list of each run that may go on.
	open map[run]int
	// The last route had this envelope, and went to list[current].
	envelope *event.Envelope
	current  int
}

func (n *notes) memory() int {
	return len(n.list) * int(unsafe.Sizeof(note{})+unsafe.Sizeof(event.Peer{}))
}

func (n *notes) add(e *event.Event) {
	var body event.Body
	switch b := e.Body.(type) {
	case *event.Route:
		n.addRoute(e, b)
		return
	case *event.Stats:
		n.append(e, noStats)
		return
	case *event.RouterUp:
		body = &event.RouterUp{SysName: b.SysName, Named: b.Named}
	case *event.RouterDown:
		body = &event.RouterDown{Reason: b.Reason}
	case *event.PeerUp:
		body = &event.PeerUp{LocalIP: b.LocalIP, LocalID: b.LocalID, LocalASN: b.LocalASN, LocalPort: b.LocalPort, PeerPort: b.PeerPort}
	case *event.PeerDown:
		body = &event.PeerDown{Cause: b.Cause, Error: b.Error, ReasonText: b.ReasonText, ShutdownMessage: b.ShutdownMessage}
	case *event.EndOfRIB:
		body = new(*b)
	case *event.Sequence:
		body = new(*b)
	case *event.DecodeError:
		body = &event.DecodeError{Raw: slices.Clone(b.Raw[:min(len(b.Raw), bmp.HeaderLen)])}
	default:
		return
	}
	n.append(e, body)
	n.open, n.envelope = nil, nil // No run may pass this event.
}

// noStats stands for any statistics, which only show that a session is alive.
var noStats = new(event.Stats)

func (n *notes) append(e *event.Event, body event.Body) {
	v := *e.Envelope
	v.Quirks, v.UnknownTLVs = nil, nil
	if v.Peer != nil {
		v.Peer = new(*v.Peer)
	}
	if v.Seq != nil {
		v.Seq = new(*v.Seq)
	}
	n.list = append(n.list, note{Envelope: v, idx: e.Idx, body: body, last: v.Received, lastMsg: v.Msg})
}

func (n *notes) addRoute(e *event.Event, r *event.Route) {
	view, announces := roster.View{RIB: r.RIB, Family: r.Family}, r.Action == event.Announce
	if e.Envelope == n.envelope {
		if same := &n.list[n.current]; same.view == view && same.announces == announces {
			same.routes++
			return
		}
	}
	if e.Peer == nil {
		return
	}
	key := run{e.Session, *e.Peer, view, announces}
	i, found := n.open[key]
	if !found || e.Late || n.list[i].Late || e.Received > n.list[i].Received+second {
		if n.open == nil {
			n.open = map[run]int{}
		}
		n.append(e, nil)
		i = len(n.list) - 1
		n.list[i].run, n.open[key] = key, i
	}
	n.envelope, n.current = e.Envelope, i
	same := &n.list[i]
	same.last, same.lastMsg, same.routes = e.Received, e.Msg, same.routes+1
}
