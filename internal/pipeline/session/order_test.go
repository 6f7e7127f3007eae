package session

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/testkit/seeds"
)

// mishaps is what may happen to a stream besides reordering and lateness.
type mishaps struct{ loss, repeats, restarts, wrap bool }

// mishapsOf goes through all mixes in 16 seeds.
func mishapsOf(seed uint64) mishaps {
	return mishaps{seed&1 != 0, seed&2 != 0, seed&4 != 0, seed&8 != 0}
}

// arrival is a message on its way. Its AS path says which one of the stream it is.
type arrival struct {
	due  int
	data []byte
}

// muddle returns messages in the order of arrival, and the table that their numbers describe.
// Nothing can show that the last numbers before a restart or the end are missing, so those arrive.
// So does the very first, since the Initiation has no number and might have used it up.
func muddle(rng *rand.Rand, m mishaps) (arrivals []arrival, table map[netip.Prefix]uint32) {
	const length, reach = 40, 10
	table = map[netip.Prefix]uint32{}
	dueOf := map[uint64]int{}
	runs, spread, delayed := 1, 1+rng.IntN(reach), rng.IntN(4)
	if m.restarts {
		runs = 3
	}
	for i := range runs * length {
		place, seq := i%length, uint64(i%length)
		if m.wrap && i < length {
			seq -= length - reach/2
		}
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(rng.IntN(25))}), 16)
		a := arrival{i + rng.IntN(spread), monitoring4(peer, tlvs(bmptlv.D21).Sequence(seq).Update(
			bgpwrite.Update(nil, join(bgpwrite.Path(uint32(i+1)), bgpwrite.Attr(0x40, 3, routerAddr.AsSlice())), bgpwrite.Prefixes(prefix))))}
		table[prefix] = uint32(i + 1)
		switch isLast := place >= length-reach; {
		case m.wrap && i == 0:
			a.due = -1
		case isLast:
			a.due = min(a.due, i-place+length-1)
		case m.loss && i > 0 && rng.IntN(40) == 0:
			continue
		case rng.IntN(10) < delayed:
			a.due += rng.IntN(length)
		}
		// If two messages with one number changed places, the stream would describe another table.
		if earlier, ok := dueOf[seq]; ok {
			a.due = max(a.due, earlier)
		}
		dueOf[seq] = a.due
		if arrivals = append(arrivals, a); m.repeats && rng.IntN(10) == 0 {
			arrivals = append(arrivals, arrival{a.due + rng.IntN(reach), a.data})
		}
	}
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.due, b.due) })
	return arrivals, table
}

// outcome is what a consumer makes of one session's events.
type outcome struct {
	table     map[netip.Prefix]uint32
	places    map[netip.Prefix]roster.Position
	anomalies map[string]int
	missing   map[number]bool // Those in gaps, less those that came late.
}

// number is a sequence number, after so many restarts.
type number struct {
	restarts int
	seq      uint64
}

func (o *outcome) apply(e *event.Event) {
	switch body := e.Body.(type) {
	case *event.Sequence:
		// A stream that is about to wrap begins with a huge gap, which must not excuse a wrong table.
		if o.anomalies[body.Anomaly]++; body.Anomaly == "gap" && body.Last-body.First < 1000 {
			for seq := body.First; seq != body.Last+1; seq++ {
				o.missing[number{o.anomalies["restart"], seq}] = true
			}
		}
	case *event.Route:
		if place := roster.PositionOf(e.Envelope, e.Idx); o.places[body.Prefix].Before(place) {
			o.table[body.Prefix], o.places[body.Prefix] = body.ASPath[0], place
		}
		if e.Late {
			delete(o.missing, number{o.anomalies["restart"], *e.Seq})
		}
	}
}

// play sends the stream of one seed, with pauses that outlast the hold time, and returns its table.
func play(r *rig, seed uint64) map[netip.Prefix]uint32 {
	rng := rand.New(rand.NewPCG(seed, 0))
	arrivals, table := muddle(rng, mishapsOf(seed))
	s, now, pauses := r.host.Open(routerAddr, "test"), start, rng.IntN(4)
	_, _ = s.Feed(hello, now)
	for _, a := range arrivals {
		if _, _ = s.Feed(a.data, now); rng.IntN(12) < pauses*pauses {
			now = now.Add(time.Minute)
			_, _ = s.Feed(nil, now)
		}
	}
	s.End("", now)
	return table
}

// outcomesOf returns one outcome for each session.
func outcomesOf(t *testing.T, lines []string) (outcomes []*outcome) {
	for _, line := range lines {
		var e event.Event
		if err := e.UnmarshalJSON([]byte(line)); err != nil {
			t.Fatal(err)
		}
		if e.Msg == 0 {
			outcomes = append(outcomes, &outcome{table: map[netip.Prefix]uint32{}, places: map[netip.Prefix]roster.Position{}, anomalies: map[string]int{}, missing: map[number]bool{}})
		}
		outcomes[len(outcomes)-1].apply(&e)
	}
	return outcomes
}

func TestTheTableIsTheOneThatTheNumbersDescribe(t *testing.T) {
	for batch := range slices.Chunk(seeds.List(t, 480), 800) {
		t.Run(fmt.Sprint("from seed ", batch[0]), func(t *testing.T) {
			r := newRig(t)
			var tables []map[netip.Prefix]uint32
			for _, seed := range batch {
				tables = append(tables, play(r, seed))
			}
			outcomes := outcomesOf(t, r.lines())
			for i, seed := range batch {
				o, m := outcomes[i], mishapsOf(seed)
				right, inDoubt := maps.Equal(o.table, tables[i]), len(o.missing) > 0 || o.anomalies["outlier"] > 0
				falseAlarm := !m.restarts && o.anomalies["restart"]+o.anomalies["outlier"] > 0
				mayBeWrong := inDoubt && (m.restarts || m.loss)
				if falseAlarm || !right && !mayBeWrong {
					t.Errorf("seed %d, %+v: right is %v, with %v and %d missing", seed, m, right, o.anomalies, len(o.missing))
				}
			}
		})
	}
}
