package sequencer_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/seeds"
	"bmpcollector/sequencer"
)

// printer writes the stream as words.
type printer struct{ words []string }

func (p *printer) Deliver(m sequencer.Message, late bool) {
	word := string(m.Data)
	if late {
		word = "late:" + word
	}
	p.words = append(p.words, word)
}
func (p *printer) Gap(first, last uint64) {
	p.words = append(p.words, fmt.Sprintf("gap:%d-%d", first, last))
}
func (p *printer) Duplicate(seq uint64) { p.words = append(p.words, fmt.Sprint("dup:", seq)) }

func Example() {
	var out printer
	s := sequencer.New(sequencer.Limits{Messages: 100, Bytes: 1 << 20, Hold: time.Second}, &out)
	for _, seq := range []uint64{0, 2, 1, 5} {
		s.Push(sequencer.Message{Data: fmt.Append(nil, seq), Seq: seq, Numbered: true})
	}
	s.Flush()
	fmt.Println(out.words)
	// Output: [0 1 2 gap:3-4 5]
}

func TestRules(t *testing.T) {
	// A word is a message, numbered if it starts with digits, or "." for 300 ms.
	for _, c := range []struct{ name, in, want string }{
		{"in order", "0 1 2", "0 1 2"},
		{"held until the hole fills", "0 2 3 1", "0 1 2 3"},
		{"still held", "0 2 .", "0"},
		{"hold time", "0 2 . .", "0 gap:1-1 2"},
		{"each hole has its own time", "0 2 . 4 . 3", "0 gap:1-1 2 3 4"},
		{"an old message takes lower ones with it", "5 . 2 .", "gap:0-1 2 gap:3-4 5"},
		{"window of messages", "1 2 3 4 5", "gap:0-0 1 2 3 4 5"},
		{"window of bytes", "1aaaaaaaaaa 2aaaaaaaaaa", "gap:0-0 1aaaaaaaaaa 2aaaaaaaaaa"},
		{"late", "0 2 . . 1 3", "0 gap:1-1 2 late:1 3"},
		{"exact repeat", "0 1 1 3 3 2", "0 1 dup:1 dup:3 2 3"},
		{"same number, other bytes", "0 0b", "0 late:0b"},
		{"unnumbered waits behind held", "0 2 down 1 3", "0 1 2 down 3"},
		{"unnumbered is never a repeat", "u u", "u u"},
		{"unnumbered uses no number", "u u 1 0 u 2", "u u 0 1 u 2"},
		{"unnumbered uses a number", "u u 2 . . u 4", "u u 2 u 4"},
		{"too few unnumbered", "0 u 3 . .", "0 u gap:1-2 3"},
		{"unnumbered count only where they arrive", "u 0 2 . .", "u 0 gap:1-1 2"},
		{"held unnumbered explain the next hole", "0 2 u 4 1 . .", "0 1 2 u 4"},
		{"the last number", "18446744073709551615 . . 0", "gap:0-18446744073709551614 18446744073709551615 late:0"},
	} {
		var out printer
		s := sequencer.New(sequencer.Limits{Messages: 4, Bytes: 20, Hold: 500 * time.Millisecond}, &out)
		now := time.Unix(0, 0)
		for word := range strings.FieldsSeq(c.in) {
			if word == "." {
				now = now.Add(300 * time.Millisecond)
				if deadline, ok := s.Deadline(); ok && !deadline.After(now) {
					s.Expire(now)
				}
				continue
			}
			seq, err := strconv.ParseUint(strings.TrimRight(word, "ab"), 10, 64)
			data := []byte(word)
			s.Push(sequencer.Message{Data: data, Seq: seq, Numbered: err == nil, Arrived: now})
			clear(data) // The caller's buffer is reused.
		}
		if got := strings.Join(out.words, " "); got != c.want {
			t.Errorf("%s: %s\n got %s\nwant %s", c.name, c.in, got, c.want)
		}
	}
}

func TestAnyShuffleWithinTheWindowComesOutSorted(t *testing.T) {
	for _, seed := range seeds.List(t, 300) {
		rng := rand.New(rand.NewPCG(seed, 0))
		window := 1 + rng.IntN(64)
		// No message arrives after one that is more than window above it.
		order, key, want := make([]int, 500), make([]int, 500), make([]string, 500)
		for i := range order {
			order[i], key[i], want[i] = i, i+rng.IntN(window+1), strconv.Itoa(i)
		}
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(key[a], key[b]) })
		var out printer
		s := sequencer.New(sequencer.Limits{Messages: window, Bytes: 1 << 20, Hold: time.Hour}, &out)
		for _, i := range order {
			s.Push(sequencer.Message{Data: []byte(want[i]), Seq: uint64(i), Numbered: true})
		}
		if !slices.Equal(out.words, want) {
			t.Fatalf("seed %d: %v", seed, out.words)
		}
	}
}

// checker holds the invariants that no input may break. Tag is the order of arrival.
type checker struct {
	t                  *testing.T
	delivered          map[uint64]bool
	dropped            map[uint64]bool
	seen               map[string]bool
	pushing            sequencer.Message
	highest            uint64
	heldBytes, waiting int
}

func (c *checker) Deliver(m sequencer.Message, late bool) {
	if c.delivered[m.Tag] {
		c.t.Fatalf("message %d came twice", m.Tag)
	}
	c.delivered[m.Tag], c.heldBytes, c.waiting = true, c.heldBytes-len(m.Data), c.waiting-1
	if m.Numbered && !late {
		if m.Seq < c.highest {
			c.t.Fatalf("%d came after %d and is not late", m.Seq, c.highest)
		}
		c.highest = m.Seq
	}
	for earlier := uint64(0); !m.Numbered && earlier < m.Tag; earlier++ {
		if !c.delivered[earlier] && !c.dropped[earlier] {
			c.t.Fatalf("unnumbered message %d overtook %d", m.Tag, earlier)
		}
	}
}

func (c *checker) Gap(first, last uint64) {
	if first > last || first < c.highest {
		c.t.Fatalf("gap %d-%d after %d", first, last, c.highest)
	}
}

func (c *checker) Duplicate(seq uint64) {
	if m := c.pushing; seq != m.Seq || !c.seen[fmt.Sprint(m.Seq, " ", string(m.Data))] {
		c.t.Fatalf("dropped %d, which is no exact repeat", seq)
	}
	c.dropped[c.pushing.Tag], c.heldBytes, c.waiting = true, c.heldBytes-len(c.pushing.Data), c.waiting-1
}

func TestWildNumbersLoseNothingAndStayBounded(t *testing.T) {
	limits := sequencer.Limits{Messages: 16, Bytes: 200, Hold: 50 * time.Millisecond}
	for _, seed := range seeds.List(t, 200) {
		rng := rand.New(rand.NewPCG(seed, 1))
		c := &checker{t: t, delivered: map[uint64]bool{}, dropped: map[uint64]bool{}, seen: map[string]bool{}}
		s, now := sequencer.New(limits, c), time.Unix(0, 0)
		const count = 400
		for i := range uint64(count) {
			m := sequencer.Message{Data: make([]byte, 1+20*rng.IntN(2)), Seq: i/2 + rng.Uint64N(8), Numbered: rng.IntN(10) > 0, Arrived: now, Tag: i}
			if seed%2 == 0 && rng.IntN(50) == 0 {
				m.Seq = math.MaxUint64 >> rng.IntN(64)
			}
			c.pushing, c.heldBytes, c.waiting = m, c.heldBytes+len(m.Data), c.waiting+1
			s.Push(m)
			c.seen[fmt.Sprint(m.Seq, " ", string(m.Data))] = c.seen[fmt.Sprint(m.Seq, " ", string(m.Data))] || m.Numbered
			now = now.Add(time.Duration(rng.IntN(10)) * time.Millisecond)
			s.Expire(now)
			if deadline, ok := s.Deadline(); c.waiting != s.Held() || c.waiting > limits.Messages || c.heldBytes > limits.Bytes || ok && !deadline.After(now) {
				t.Fatalf("seed %d: %d messages of %d bytes are held, until %v", seed, c.waiting, c.heldBytes, deadline.Sub(now))
			}
		}
		if s.Flush(); len(c.delivered)+len(c.dropped) != count {
			t.Fatalf("seed %d: %d delivered and %d dropped of %d", seed, len(c.delivered), len(c.dropped), count)
		}
	}
}

type discard struct{ sequencer.Output }

func (discard) Deliver(sequencer.Message, bool) {}

func TestTheExpectedNumberIsNotCopied(t *testing.T) {
	s, m := sequencer.New(sequencer.Limits{}, discard{}), sequencer.Message{Data: make([]byte, 100), Numbered: true}
	if allocs := testing.AllocsPerRun(100, func() { s.Push(m); m.Seq++ }); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}
