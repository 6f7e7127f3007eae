package clickhouse

import (
	"fmt"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// The views find the routes that changed in one of three ways, according to how many there are.
func TestChangesAreFoundHoweverManyThereAre(t *testing.T) {
	const routes = 50000
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	router := story.connect("s1", "edge1", "10.0.0.1")
	update := func(count int, origin uint32) (period string) {
		since := story.clock.Add(time.Microsecond)
		bodies := make([]event.Body, count)
		for i := range bodies {
			bodies[i] = announce(event.AdjInPre, fmt.Sprintf("10.%d.%d.0/24", i/256, i%256), 64601, origin)
		}
		router.say(peer, bodies...)
		return "(since = " + stamp(since) + ", until = " + stamp(story.clock) + ")"
	}
	update(routes, 1)
	counts := []int{30, 10001, routes}
	var periods []string
	for i, count := range counts {
		periods = append(periods, update(count, uint32(i+2)))
	}
	s.write(story.take())
	for i, period := range periods {
		want := fmt.Sprint("changed ", i+2, " ", counts[i])
		s.expect("SELECT change, after_origin_asn, count() FROM rib_diff"+period+" GROUP BY ALL", want)
		s.expect("SELECT change, origin_asn, count() FROM route_changes"+period+" GROUP BY ALL", want)
	}
}

// A late event belongs before the message that ended its gap, whenever it arrived.
func TestALateEventIsNoDifferenceIfItWasOverruled(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	router := story.connect("s1", "edge1", "10.0.0.1")
	router.say(peer, announce(event.AdjInPre, "10.2.0.0/16", 1))
	gap := router.say(peer, announce(event.AdjInPre, "10.1.0.0/16", 3))
	since := stamp(story.clock)
	late := router.say(peer, announce(event.AdjInPre, "10.1.0.0/16", 2), announce(event.AdjInPre, "10.2.0.0/16", 2))
	late.Late, late.GapMsg, late.Seq = true, gap.Msg, new(uint64(7))
	s.write(story.take())
	const columns = "SELECT prefix, change, before_as_path, after_as_path FROM rib_diff"
	s.expect(columns+"(since = "+since+", until = "+stamp(story.clock)+")", "10.2.0.0/16 changed [1] [2]")
	s.expect(columns+"(since = "+stamp(story.clock)+", until = "+since+")", "10.2.0.0/16 changed [2] [1]")
}

func TestBothSidesOfADifferenceHaveEveryAttribute(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	full := func(rib event.RIB) *event.Route {
		r := announce(rib, "10.0.0.0/8", 64601, 4200000000)
		r.Origin, r.MED, r.LocalPref, r.Labels = "egp", new(uint32(0)), new(uint32(200)), []uint32{16, 17}
		r.Communities, r.LargeCommunities = []bgpparse.Community{1<<16 | 2}, []bgpparse.LargeCommunity{{1, 2, 3}}
		r.ExtCommunities = []string{"rt:1:2", `a"b`}
		return r
	}
	c := story.connect("s1", "edge1", "10.0.0.1")
	c.say(peer, announce(event.AdjInPre, "10.0.0.0/8", 7), announce(event.AdjInPost, "10.0.0.0/8", 7))
	since := stamp(story.clock)
	c.say(peer, full(event.AdjInPost))
	s.write(story.take())
	diff := " FROM rib_diff(since = " + since + ", until = " + stamp(story.clock) + ")"
	s.expect("SELECT COLUMNS('^before_')"+diff, "192.0.2.254 igp [7] 7 NULL NULL [] [] [] []")
	s.expect("SELECT COLUMNS('^after_')"+diff, `192.0.2.254 egp [64601,4200000000] 4200000000 0 200 ['1:2'] ['1:2:3'] ['rt:1:2','a"b'] [16,17]`)
	s.expect("SELECT COLUMNS('^pre_') FROM policy_diffs", "192.0.2.254 igp [7] NULL NULL [] [] []")
	s.expect("SELECT COLUMNS('^post_') FROM policy_diffs", `192.0.2.254 egp [64601,4200000000] 0 200 ['1:2'] ['1:2:3'] ['rt:1:2','a"b']`)
}
