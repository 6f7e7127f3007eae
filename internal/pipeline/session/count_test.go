package session

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/load"
)

// census tells events apart by all that the metrics do.
type census struct {
	unwatched
	seen      map[string]int
	counted   int
	reordered uint64
}

func (c *census) Report(counts Counts) { c.reordered += counts.Reordered }

func (c *census) add(e *event.Envelope, what string, n int) {
	c.seen[fmt.Sprint(e.Msg, e.Peer, e.Quirks, e.Late, e.Seq != nil, what)] += n
}

func (c *census) Count(e *event.Envelope, rib event.RIB, family bgpparse.Family, action event.Action, n int) {
	c.add(e, fmt.Sprint(rib, family, action), n)
	c.counted += n
}

func (c *census) Observe(events []event.Event) {
	for _, e := range events {
		if r, ok := e.Body.(*event.Route); ok {
			c.add(e.Envelope, fmt.Sprint(r.RIB, r.Family, r.Action), 1)
		} else {
			c.add(e.Envelope, string(e.Body.Type()), 1)
		}
	}
}

func TestCountingAgreesWithTheEvents(t *testing.T) {
	settled := join(hello, up(peer, 0, 0), announce(peer, net1), reaching(v6, prefixes("2001:db8::/48", "2001:db8:1::/127")))
	inputs := [][]byte{
		load.Table{Routes: 2000}.Bytes(), load.Table{Routes: 2000, V4: true}.Bytes(),
		join(hello, up(peer, 3, 3), announce(peer, withID), announce(peer, withID, withID), announce(peer, net1), announce(peer, twoNets)),
		join(settled, announce(peer, []byte{23, 10, 0, 1}), announce(peer, []byte{0, 0}), announce(peer, net1, []byte{24, 1}), stamped(start, 255),
			monitoring(peer, bgpwrite.Update(nil, bgpwrite.Path(), net1)), monitoring(peer, update(net1), update(net1)), unreaching(v4, twoNets),
			monitoring(peer, update(manyPrefixes(10_000), bgpwrite.Communities(make([]uint32, 7000)...))), announce(with(peer, bmp.FlagPostPolicy), net1)),
	}
	for _, s := range slices.Concat(version4Scenarios(), oddValueScenarios()) {
		inputs = append(inputs, join(settled, join(s.messages...)))
	}
	r, counted := newRig(t), &census{seen: map[string]int{}}
	r.host.watch = func(record.Session) Watcher { return counted }
	for _, input := range inputs {
		r.play(input)
	}
	observed := &census{seen: map[string]int{}}
	observed.Observe(r.events())
	if counted.counted < 3900 || !maps.Equal(counted.seen, observed.seen) {
		maps.DeleteFunc(observed.seen, func(key string, n int) bool { return counted.seen[key] == n })
		t.Errorf("%d routes were counted, and the watcher was not told of %v", counted.counted, observed.seen)
	}
}

func TestOnlyRealReorderingIsCounted(t *testing.T) {
	r, counted := newRig(t), &census{seen: map[string]int{}}
	r.host.watch = func(record.Session) Watcher { return counted }
	messages := [][]byte{hello}
	for i, seq := range []uint64{0, 2, 1, 1 << 40, 3, 4, 5, 6, 0, 1, 2, 4, 3} {
		messages = append(messages, monitoring4(peer, tlvs(bmptlv.D21).Update(update(net1, bgpwrite.MED(uint32(i)))).Sequence(seq)))
	}
	if r.play(messages...); counted.reordered != 2 {
		t.Errorf("%d messages count as reordered, want 2", counted.reordered)
	}
}
