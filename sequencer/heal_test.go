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

type healer struct{ printer }

func (h *healer) Restart(first, last uint64) {
	h.words = append(h.words, fmt.Sprintf("restart:%d-%d", first, last))
}
func (h *healer) Outlier(seq uint64) { h.words = append(h.words, fmt.Sprint("outlier:", seq)) }

// spell expands "3..5b" to "3b 4b 5b", W to a wild number and M to the last number.
func spell(text string) (words []string) {
	text = strings.NewReplacer("W1", "1099511627777", "W", "1099511627776", "M2", "18446744073709551613", "M1", "18446744073709551614", "M", "18446744073709551615").Replace(text)
	for word := range strings.FieldsSeq(text) {
		var from, to int
		var suffix string
		if n, _ := fmt.Sscanf(word, "%d..%d%s", &from, &to, &suffix); n < 2 {
			words = append(words, word)
			continue
		}
		for ; from <= to; from++ {
			words = append(words, strconv.Itoa(from)+suffix)
		}
	}
	return words
}

func TestHealing(t *testing.T) {
	// A word is a message, numbered if it starts with digits, or "." for the hold time.
	for _, c := range []struct{ name, in, want string }{
		{"a restart", "0..19 0..17b", "0..19 restart:0-19 0..17b"},
		{"a restart that overtakes the old numbers", "0 1 0..3b", "0 1 restart:0-1 0..3b"},
		{"a restart out of order", "0..19 1b 0b 2b 3b", "0..19 restart:0-19 0..3b"},
		{"a restart with unnumbered messages", "0..19 up 1b down 2b 3b .", "0..19 up restart:1-19 1b down 2b 3b"},
		{"a restart that repeats messages", "0..19 0b 1 2 3", "0..19 restart:0-19 0b 1 2 3"},
		{"a slow restart", "0..19 0b . 1b . 2b", "0..19 restart:0-19 0..2b"},
		{"a slow restart in the middle", "0..99 50b . 51b . 52b", "0..99 outlier:50 50b restart:51-99 gap:0-50 51b 52b"},
		{"a restart into numbers that never came", "100000..100010 . 0..5 .", "gap:0-99999 100000..100010 restart:0-100010 0..5"},
		{"a restart after a gap", "0 3..9 . 0..9b", "0 gap:1-2 3..9 restart:0-9 0..9b"},
		{"what is held goes before a restart", "0..5 7 0..2b", "0..5 gap:6-6 7 restart:0-7 0..2b"},
		{"two restarts", "0..9 0..9b 0..9", "0..9 restart:0-9 0..9b restart:0-9 0..9"},

		{"an outlier keeps its place", "0 1 W 2 down 3 4", "0 1 outlier:W W 2 down 3 4"},
		{"an outlier that uses up a number", "0 1 W 3 4 5 .", "0 1 outlier:W W 3 4 5"},
		{"an outlier before silence", "0 1 W . 2 3", "0 1 outlier:W W 2 3"},
		{"an outlier comes first", "W 0 1 2", "outlier:W W 0 1 2"},
		{"an outlier that is not wild", "0 5000 1..9 . 10", "0 outlier:5000 5000 1..10"},
		{"one that passed for a gap", "0 5000 . 1 2 3 . 4", "0 gap:1-4999 5000 outlier:5000 1..4"},
		{"an outlier below", "0..99 7b 100", "0..99 outlier:7 7b 100"},
		{"one that passed for a restart", "0..99 0b . 100 101 .", "0..99 restart:0-99 0b gap:1-99 100 101"},
		{"the last number is an outlier", "0 1 M 2", "0 1 outlier:M M 2"},
		{"an outlier twice", "0 W W 1 2 3", "0 outlier:W W dup:W 1 2 3"},
		{"two outliers", "0 W 77777 1 2 3", "0 outlier:W W outlier:77777 77777 1 2 3"},
		{"two wild numbers in a row", "0 W W1 1..4 .", "0 gap:1-1099511627775 W W1 restart:1-W1 gap:0-0 1..4"},

		{"wrap-around", "M2 M1 M 0 1", "gap:0-18446744073709551612 M2 M1 M 0 1"},
		{"wrap-around out of order", "M2 M1 0 M 2 1", "gap:0-18446744073709551612 M2 M1 M 0 1 2"},
		{"a gap across it", "M2 M1 1 . M 2", "gap:0-18446744073709551612 M2 M1 gap:M-0 1 late:M 2"},

		{"a real gap", "0 2 3 .", "0 gap:1-1 2 3"},
		{"a long one", "0 100000 100001 2 .", "0 gap:1-1 2 gap:3-99999 100000 100001"},
		{"a long one before silence", "0 100000 . 100001", "0 gap:1-99999 100000 100001"},
		{"a real late message", "0 2 . 1 3", "0 gap:1-1 2 late:1 3"},
		{"several", "0 5 . 1..4 .", "0 gap:1-4 5 late:1 late:2 late:3 late:4"},
		{"some of many", "0 100 101 . 1..3 .", "0 gap:1-99 100 101 late:1 late:2 late:3"},
		{"some of very many", "0 9000 9001 . 1..3 9002", "0 gap:1-8999 9000 9001 late:1 late:2 late:3 9002"},
		{"from several holes", "0 2 4 6..9 . 1 3 5 . 10", "0 gap:1-1 2 gap:3-3 4 gap:5-5 6..9 late:1 late:3 late:5 10"},
		{"real duplicates", "0..5 0..3 6", "0..5 dup:0 dup:1 dup:2 dup:3 6"},
		{"duplicates behind a late message", "0 2..5 . 1 1 2 3 4 6", "0 gap:1-1 2..5 late:1 dup:1 dup:2 dup:3 dup:4 6"},
	} {
		var out healer
		s := sequencer.New(sequencer.Limits{Messages: 1000, Bytes: 1 << 20, Hold: time.Second}, &out)
		now := time.Unix(0, 0)
		for _, word := range spell(c.in) {
			if word == "." {
				now = now.Add(time.Second)
				s.Expire(now)
				continue
			}
			seq, err := strconv.ParseUint(strings.TrimRight(word, "b"), 10, 64)
			data := []byte(word)
			s.Push(sequencer.Message{Data: data, Seq: seq, Numbered: err == nil, Arrived: now})
			clear(data) // The caller's buffer is reused.
		}
		if want := spell(c.want); !slices.Equal(out.words, want) {
			t.Errorf("%s: %s\n got %s\nwant %s", c.name, c.in, out.words, want)
		}
	}
}

func TestAShuffleIsNoAnomaly(t *testing.T) {
	for _, seed := range seeds.List(t, 200) {
		rng := rand.New(rand.NewPCG(seed, 2))
		window := 1 + rng.IntN(200)
		order, key, want := make([]int, 500), make([]int, 500), make([]string, 500)
		for i := range order {
			order[i], key[i], want[i] = i, i+rng.IntN(window+1), strconv.Itoa(i)
		}
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(key[a], key[b]) })
		var out healer
		s := sequencer.New(sequencer.Limits{Messages: window, Bytes: 1 << 20, Hold: time.Hour}, &out)
		for _, i := range order {
			s.Push(sequencer.Message{Data: []byte(want[i]), Seq: uint64(i), Numbered: true})
		}
		if !slices.Equal(out.words, want) {
			t.Fatalf("seed %d: %v", seed, out.words)
		}
	}
}

// However the numbers restart or stray, messages that were sent in order come out in order.
func TestRestartsAndOutliersKeepTheOrderOfSending(t *testing.T) {
	for _, seed := range seeds.List(t, 300) {
		rng := rand.New(rand.NewPCG(seed, 3))
		var out healer
		s := sequencer.New(sequencer.Limits{Messages: 4096, Bytes: 1 << 20, Hold: time.Second}, &out)
		now, next, faults := time.Unix(0, 0), uint64(0), 0
		var want []string
		send := func(seq uint64) {
			want = append(want, fmt.Sprint("m", len(want)))
			s.Push(sequencer.Message{Data: []byte(want[len(want)-1]), Seq: seq, Numbered: true, Arrived: now})
			now = now.Add(time.Duration(seed%3) * 700 * time.Millisecond)
			s.Expire(now)
		}
		for ; faults < 10; faults++ {
			for range 5 + rng.IntN(50) {
				send(next)
				next++
			}
			if rng.IntN(2) == 0 {
				send(0)
				next = 1
			} else {
				send(rng.Uint64() | 1<<40)
				next += rng.Uint64N(2)
			}
		}
		send(next)
		s.Flush()
		messages := slices.DeleteFunc(slices.Clone(out.words), func(w string) bool { return strings.HasPrefix(w, "restart:") || strings.HasPrefix(w, "outlier:") })
		if !slices.Equal(messages, want) || len(out.words) != len(want)+faults {
			t.Fatalf("seed %d: %v", seed, out.words)
		}
	}
}

// census counts what comes out.
type census struct {
	seen map[uint64]bool
	out  int
}

func (c *census) Deliver(m sequencer.Message, _ bool) { c.seen[m.Tag], c.out = true, c.out+1 }
func (c *census) Duplicate(uint64)                    { c.out++ }
func (*census) Gap(_, _ uint64)                       {}
func (*census) Restart(_, _ uint64)                   {}
func (*census) Outlier(uint64)                        {}

// FuzzHealing reads each byte as a step of the numbers. Nothing may be lost or held beyond the limits.
func FuzzHealing(f *testing.F) {
	f.Add([]byte{0, 0, 0xC1, 0, 0x45, 0x45, 0x87, 0, 0xFF, 0x30, 0xE0, 1, 1, 1})
	f.Fuzz(func(t *testing.T, steps []byte) {
		c, limits := &census{seen: map[uint64]bool{}}, sequencer.Limits{Messages: 8, Bytes: 100, Hold: 5}
		s, now, seq := sequencer.New(limits, c), time.Unix(0, 0), uint64(0)
		for i, step := range steps {
			size := uint64(step & 0x3F)
			seq = [...]uint64{seq + size + 1, seq - size, 1 << size, math.MaxUint64 - 40 + size}[step>>6]
			s.Push(sequencer.Message{Data: fmt.Appendf(nil, "%*d", i%30, i), Seq: seq, Numbered: step != 0x30, Arrived: now, Tag: uint64(i)})
			now = now.Add(time.Duration(step % 3))
			s.Expire(now)
			if deadline, ok := s.Deadline(); s.Held() != i+1-c.out || s.Held() > limits.Messages || ok != (s.Held() > 0) || ok && !deadline.After(now) {
				t.Fatalf("step %d: %d are held until %v, and %d came out", i, s.Held(), deadline.Sub(now), c.out)
			}
		}
		if s.Flush(); c.out != len(steps) || len(c.seen) != len(steps) {
			t.Fatalf("%d of %d came out, %d of them distinct", c.out, len(steps), len(c.seen))
		}
	})
}
