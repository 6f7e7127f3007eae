package roster

import (
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// Each of 60 tables gets 2 routes a second, which is 60 in the 30 s after which a dump has ended.
func TestTheChurnOfManyTablesKeepsNoDumpGoing(t *testing.T) {
	w := newWorld(t)
	l := w.connect(1, "c")
	tables := map[int]*Table{}
	send := func(peer int, routes uint64) {
		w.Use(func(r *Roster) {
			tables[peer] = r.Route(l.Session, l.envelope(peer, 0), 0, View{event.AdjInPre, bgpparse.IPv4Unicast}, routes)
		})
	}
	for second := 1; second <= 95; second++ {
		if second <= 60 {
			l.up(second, 179)
			send(second, 5000)
		}
		for peer := range tables {
			send(peer, 2)
		}
		w.wait(time.Second)
		if arriving := tables[1].Arriving; arriving != (second < 89) {
			t.Fatalf("after %d s, of which 60 were dumps, arriving is %t", second, arriving)
		}
	}
}
