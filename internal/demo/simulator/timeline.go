package simulator

import (
	"math/rand/v2"
	"slices"
	"sort"
	"time"
)

// timeline orders the steps of a simulation. Its times are offsets from the
// moment at which the routers connect.
type timeline struct {
	now, end time.Duration // An end of 0 never comes.
	queue    []step        // By time, and equal times in the order of their adding.
	epoch    time.Time
	speed    int
	calm     bool
	random   *rand.Rand
}

type step struct {
	at  time.Duration
	run func()
}

func (t *timeline) after(delay time.Duration, run func()) {
	at := t.now + delay
	i := sort.Search(len(t.queue), func(i int) bool { return t.queue[i].at > at })
	t.queue = slices.Insert(t.queue, i, step{at, run})
}

// every runs a step after the first delay and then about once a period. The
// jitter matters: on an exact beat, precise clocks would look like coarse ones.
func (t *timeline) every(first, period time.Duration, run func()) {
	t.after(first, func() {
		run()
		next := t.around(period, 5)
		if t.calm {
			next *= 60
		}
		t.every(next, period, run)
	})
}

// around returns d, give or take that many percent.
func (t *timeline) around(d time.Duration, percent float64) time.Duration {
	return d + time.Duration(float64(d)*percent/100*(2*t.random.Float64()-1))
}

func (t *timeline) over() bool { return t.end > 0 && t.queue[0].at > t.end }

func (t *timeline) step() {
	next := t.queue[0]
	t.queue[0], t.queue = step{}, t.queue[1:]
	t.now = next.at
	next.run()
}

func (t *timeline) wallTime(at time.Duration) time.Time {
	return t.epoch.Add(at / time.Duration(t.speed))
}
