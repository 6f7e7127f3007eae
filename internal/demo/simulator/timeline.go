package simulator

import (
	"container/heap"
	"math/rand/v2"
	"slices"
	"time"
)

// timeline orders the steps of a simulation. Its times are offsets from the
// moment at which the routers connect.
type timeline struct {
	now, end time.Duration // An end of 0 never comes.
	queue    steps
	added    int
	epoch    time.Time
	speed    int
	calm     bool
	random   *rand.Rand
}

type step struct {
	at     time.Duration
	number int
	run    func()
}

// steps is a heap by time, with equal times in the order of their adding.
type steps []step

func (s steps) Len() int      { return len(s) }
func (s steps) Swap(i, j int) { s[i], s[j] = s[j], s[i] }
func (s steps) Less(i, j int) bool {
	return s[i].at < s[j].at || s[i].at == s[j].at && s[i].number < s[j].number
}
func (s *steps) Push(next any) { *s = append(*s, next.(step)) }

func (s *steps) Pop() any {
	last := (*s)[len(*s)-1]
	*s = slices.Delete(*s, len(*s)-1, len(*s))
	return last
}

func (t *timeline) after(delay time.Duration, run func()) {
	t.added++
	heap.Push(&t.queue, step{t.now + delay, t.added, run})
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
	next := heap.Pop(&t.queue).(step)
	t.now = next.at
	next.run()
}

func (t *timeline) wallTime(at time.Duration) time.Time {
	return t.epoch.Add(at / time.Duration(t.speed))
}
