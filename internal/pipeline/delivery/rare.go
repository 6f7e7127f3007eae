package delivery

import (
	"cmp"
	"slices"
	"sync"

	"bmpcollector/event"
)

// Rare keeps the latest events of routers, peers, alerts and losses, which a table dump
// would otherwise push out of a [Tail]'s reach within a second. The zero value is ready.
type Rare struct {
	mu      sync.Mutex
	encoder event.Encoder
	count   int64
	// Each type has a list of its own, so that a flood of one does not push out another.
	lists map[event.Type][]*rareEvent
	has   map[eventID]bool
}

// A list has rareEvents. An event of more than rareBytes is left to the journal.
const (
	rareEvents = 1000
	rareBytes  = 8 << 10
)

type eventID struct {
	session string
	msg     uint64
	idx     uint32
}

func idOf(e *event.Event) eventID { return eventID{e.Session, e.Msg, e.Idx} }

type rareEvent struct {
	eventID
	number int64
	// event decodes a copy when it is first asked for, which most never are.
	event func() event.Event
}

// IsRare reports whether an event is of a type that the tail never samples.
func IsRare(e *event.Event) bool {
	switch e.Body.(type) {
	case *event.Route, *event.EndOfRIB, *event.Stats, *event.Mirror, *event.Propagation, *event.LinkDelay:
		return false
	}
	return true
}

// Observe keeps a copy of those of the events that are rare.
func (r *Rare) Observe(events []event.Event) {
	for i := range events {
		if IsRare(&events[i]) {
			r.keep(events[i : i+1])
		}
	}
}

func (r *Rare) keep(one []event.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	line, kind := r.encoder.AppendLines(nil, one), one[0].Body.Type()
	if len(line) > rareBytes {
		return
	}
	if r.lists == nil {
		r.lists, r.has = map[event.Type][]*rareEvent{}, map[eventID]bool{}
	}
	list := r.lists[kind]
	if len(list) == rareEvents {
		delete(r.has, list[0].eventID)
		list[0], list = nil, list[1:]
	}
	r.count++
	r.has[idOf(&one[0])] = true
	r.lists[kind] = append(list, &rareEvent{idOf(&one[0]), r.count, sync.OnceValue(func() (e event.Event) {
		_ = e.UnmarshalJSON(line) // The encoder wrote it.
		return e
	})})
}

func (r *Rare) holds(e *event.Event) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.has[idOf(e)]
}

// markBits is how much of the count of rare events a tail's position holds.
const markBits = 16

// since returns in order the events after a mark, or all of them, and the next mark.
func (r *Rare) since(mark int64, all bool) (list []*rareEvent, next int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	const mask = 1<<markBits - 1
	for _, kept := range r.lists {
		for _, e := range kept {
			if all || e.number > r.count-(r.count-mark)&mask {
				list = append(list, e)
			}
		}
	}
	slices.SortFunc(list, func(a, b *rareEvent) int { return cmp.Compare(a.number, b.number) })
	return list, r.count & mask
}
