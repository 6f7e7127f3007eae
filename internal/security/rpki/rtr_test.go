package rpki

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// These write PDUs as RFC 8210 section 5 draws them, without the client's own code.

func words(list ...uint32) (b []byte) {
	for _, n := range list {
		b = append(b, byte(n>>24), byte(n>>16), byte(n>>8), byte(n))
	}
	return b
}

func frame(version, kind byte, field uint16, body ...byte) []byte {
	return slices.Concat([]byte{version, kind, byte(field >> 8), byte(field)}, words(uint32(8+len(body))), body)
}

const session = 77

func prefixPDU(version, flags byte, r ROA) []byte {
	kind := map[bool]byte{true: 4, false: 6}[r.Prefix.Addr().Is4()]
	return frame(version, kind, 0, slices.Concat([]byte{flags, byte(r.Prefix.Bits()), r.MaxLength, 0}, r.Prefix.Addr().AsSlice(), words(r.ASN))...)
}

// answer asks for a refresh after 100 s, and expires after 700 s.
func answer(version byte, serial uint32, records ...[]byte) []byte {
	end := words(serial, 100, 30, 700)
	if version == 0 {
		end = end[:4]
	}
	return slices.Concat(frame(version, 3, session), slices.Concat(records...), frame(version, 7, session, end...))
}

func report(version byte, code uint16, text string) []byte {
	return frame(version, 10, code, append(words(0, uint32(len(text))), text...)...)
}

var one, two = roa("192.0.2.0/24", 24, 64500), roa("2001:db8::/32", 48, 64501)

// lab is a client whose connections the test answers by hand, on synctest's clock.
type lab struct {
	*Source
	t     *testing.T
	calls chan *cacheEnd
	mu    sync.Mutex
	up    map[string]bool
}

type cacheEnd struct {
	net.Conn
	t    *testing.T
	addr string
}

func inLab(t *testing.T, addrs string, test func(*lab)) {
	synctest.Test(t, func(t *testing.T) {
		l := &lab{t: t, calls: make(chan *cacheEnd, 1000), up: map[string]bool{"a": true}}
		l.Source = fromCaches(strings.Fields(addrs), func(_ context.Context, _, addr string) (net.Conn, error) {
			l.mu.Lock()
			defer l.mu.Unlock()
			if !l.up[addr] {
				return nil, errors.New("connection refused")
			}
			client, cache := net.Pipe()
			l.calls <- &cacheEnd{cache, t, addr}
			return client, nil
		}, slog.New(slog.DiscardHandler))
		l.limits = limits{roas: 5, providers: 10}
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		running.Go(func() { l.Run(ctx, nil) })
		defer running.Wait()
		defer stop()
		test(l)
	})
}

func (l *lab) setUp(addr string, up bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.up[addr] = up
}

// accept takes the next connection, which must start with a Reset Query.
func (l *lab) accept(addr string, version byte) *cacheEnd {
	l.t.Helper()
	c := <-l.calls
	if c.addr != addr {
		l.t.Fatalf("the client called %s, want %s", c.addr, addr)
	}
	c.expect(frame(version, 2, 0))
	return c
}

func (c *cacheEnd) read() []byte {
	b := make([]byte, 1000)
	n, _ := c.Read(b)
	return b[:n]
}

func (c *cacheEnd) expect(want []byte) {
	c.t.Helper()
	if got := c.read(); !bytes.Equal(got, want) {
		c.t.Fatalf("the client sent % x, want % x", got, want)
	}
}

func (c *cacheEnd) send(pdus ...[]byte) {
	_, _ = c.Write(slices.Concat(pdus...))
	synctest.Wait()
}

func (l *lab) holds(want ...ROA) {
	l.t.Helper()
	synctest.Wait()
	if l.Set() == nil {
		l.t.Fatalf("there is no data: %+v", l.Status())
	}
	if got := contents(l.Set()); !maps.Equal(got, contents(newSet(want, nil))) {
		l.t.Fatalf("the client holds %v, want %v", got, want)
	}
}

func (l *lab) states(want ...State) {
	l.t.Helper()
	synctest.Wait()
	for i, s := range l.Status().Sources {
		if s.State != want[i] {
			l.t.Fatalf("the caches are %+v, want %v", l.Status().Sources, want)
		}
	}
}

func TestUpdatesApplyTogetherAtEndOfData(t *testing.T) {
	inLab(t, "a", func(l *lab) {
		c := l.accept("a", 2)
		whole := answer(2, 5, prefixPDU(2, 1, one), frame(2, 9, 0x100, make([]byte, 40)...), prefixPDU(2, 1, one))
		c.send(whole[:len(whole)-1])
		if l.Set() != nil {
			t.Fatal("there is data before End of Data")
		}
		c.send(whole[len(whole)-1:])
		l.holds(one)

		c.send(frame(2, 0, session, words(6)...))
		c.expect(frame(2, 1, session, words(5)...))
		whole = answer(2, 6, prefixPDU(2, 0, one), prefixPDU(2, 1, two), prefixPDU(2, 0, two), frame(2, 0, session, words(7)...), prefixPDU(2, 1, two))
		c.send(whole[:len(whole)-1])
		l.holds(one)
		c.send(whole[len(whole)-1:])
		l.holds(two)

		// The Serial Notify within that answer is followed up at once.
		began := time.Now()
		c.expect(frame(2, 1, session, words(6)...))
		if time.Since(began) > time.Second {
			t.Errorf("the query came after %v", time.Since(began))
		}
		c.send(frame(2, 8, 0))
		c.expect(frame(2, 2, 0))
		l.holds(two)
		c.send(answer(2, 0, prefixPDU(2, 1, one)))
		l.holds(one)
	})
}

func TestTheCachesTimersHold(t *testing.T) {
	inLab(t, "a", func(l *lab) {
		c := l.accept("a", 2)
		c.send(answer(2, 1, prefixPDU(2, 1, one)))
		first, began := l.Set(), time.Now()
		c.expect(frame(2, 1, session, words(1)...))
		if waited := time.Since(began); waited != 100*time.Second {
			t.Errorf("the refresh came after %v", waited)
		}
		c.send(answer(2, 2))
		if l.Set() != first {
			t.Error("an empty update made a new set")
		}
		l.setUp("a", false)
		c.Close()
		time.Sleep(699 * time.Second)
		l.holds(one)
		l.states(Down)
		time.Sleep(2 * time.Second)
		if s := l.Status(); l.Set() != nil || s.Ready || !s.Expired {
			t.Errorf("after the expiry: %+v", s)
		}
		l.setUp("a", true)
		began = time.Now()
		l.accept("a", 2).send(answer(2, 1, prefixPDU(2, 1, two)))
		l.holds(two)
		if waited := time.Since(began); waited > mostPause {
			t.Errorf("the client came back after %v", waited)
		}
	})
}

func TestVersionNegotiation(t *testing.T) {
	for name, refuse := range map[string]func(*cacheEnd){
		"by an error":         func(c *cacheEnd) { c.send(report(0, 4, "")) },
		"by closing":          func(c *cacheEnd) { c.Close() },
		"after a notify":      func(c *cacheEnd) { c.send(frame(1, 0, session, words(1)...), report(0, 4, "")) },
		"by the wrong error":  func(c *cacheEnd) { c.send(report(0, 3, "")) },
		"by answering anyway": nil,
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, "a", func(l *lab) {
				c := l.accept("a", 2)
				for version := byte(2); refuse != nil && version > 0; version-- {
					refuse(c)
					c = l.accept("a", version-1)
				}
				c.send(answer(0, 9, prefixPDU(0, 1, one)))
				l.holds(one)
				if s := l.Status(); *s.Sources[0].Version != 0 || s.Sources[0].Errors != 0 || s.Expires-s.Updated != 7200e6 {
					t.Errorf("%+v", s)
				}
				c.expect(frame(0, 1, session, words(9)...))
			})
		})
	}
}

func TestBothLayoutsOfASPA(t *testing.T) {
	today := func(flags uint16, asns ...uint32) []byte { return frame(2, 11, flags<<8, words(asns...)...) }
	older := func(flags, family byte, asns ...uint32) []byte {
		return frame(2, 11, 0, append([]byte{flags, family, 0, byte(len(asns) - 1)}, words(asns...)...)...)
	}
	for name, steps := range map[string][2][][]byte{
		"today's": {{today(1, 1, 10, 11), today(1, 2, 0), today(1, 3, 30)}, {today(1, 1, 0, 12), today(0, 2), today(0, 3, 30)}},
		"the older": {
			{older(1, 0, 1, 11), older(1, 1, 1, 10), older(1, 0, 2, 0), older(1, 1, 3, 30)},
			{older(1, 0, 1, 12), older(0, 0, 1, 11), older(0, 1, 1), older(0, 0, 2), older(0, 1, 3, 30)},
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, "a", func(l *lab) {
				c := l.accept("a", 2)
				c.send(answer(2, 1, append(steps[0], prefixPDU(2, 1, one))...))
				before := l.Set()
				c.expect(frame(2, 1, session, words(1)...))
				c.send(answer(2, 2, steps[1]...))
				for set, want := range map[*Set]map[uint32][]uint32{before: {1: {10, 11}, 2: {}, 3: {30}}, l.Set(): {1: {12}}} {
					if !maps.EqualFunc(set.providers, want, slices.Equal) {
						t.Errorf("the providers are %v, want %v", set.providers, want)
					}
				}
			})
		})
	}
}

func TestAFaultyCacheLeavesTheSetAlone(t *testing.T) {
	const none = -1
	added := prefixPDU(2, 1, two)
	var many [][]byte
	for asn := range uint32(5) {
		many = append(many, prefixPDU(2, 1, roa("10.0.0.0/8", 8, asn)))
	}
	for _, c := range []struct {
		says   string
		code   int
		answer []byte
	}{
		{"had not announced: 10.0.0.0/8", 6, answer(2, 2, added, prefixPDU(2, 0, roa("10.0.0.0/8", 8, 1)))},
		{"the ASPA of AS9", 6, answer(2, 2, frame(2, 11, 0, words(9)...))},
		{"maximum length of 23", 0, answer(2, 2, added, prefixPDU(2, 1, roa("10.0.0.0/24", 23, 1)))},
		{"maximum length of 33", 0, answer(2, 2, prefixPDU(2, 1, roa("10.0.0.0/24", 33, 1)))},
		{"type 4 with the wrong length", 0, answer(2, 2, frame(2, 4, 0, 1, 2, 3))},
		{"type 7 with the wrong length", 0, slices.Concat(frame(2, 3, session), frame(2, 7, session, words(2)...))},
		{"type 99", 5, answer(2, 2, frame(2, 99, 0))},
		{"sent version 1", 8, answer(2, 2, prefixPDU(1, 1, two))},
		{"from 77 to 78", 0, frame(2, 3, 78)},
		{"no RTR header", 0, []byte("HTTP/1.1 400 Bad Request\r\n")},
		{"more than 5 records", 1, answer(2, 2, slices.Repeat([][]byte{added}, 6)...)},
		{"more than 5 ROAs", 1, answer(2, 2, many...)},
		{"more than 10 ASes", 1, answer(2, 2, frame(2, 11, 0x100, words(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11)...))},
		{`no data available: "starting\n"`, none, report(2, 2, "starting\n")},
		{"silent for 10s", none, append(frame(2, 3, session), added...)},
	} {
		t.Run(c.says, func(t *testing.T) {
			inLab(t, "a", func(l *lab) {
				cache := l.accept("a", 2)
				cache.send(answer(2, 1, prefixPDU(2, 1, one)))
				cache.read()
				cache.send(c.answer)
				if got := cache.read(); c.code == none && len(got) > 0 || c.code != none && !bytes.HasPrefix(got, []byte{2, 10, 0, byte(c.code)}) {
					t.Errorf("the client sent % x, want error %d", got, c.code)
				}
				l.holds(one)
				if s := l.Status().Sources[0]; s.State != Down || !strings.Contains(s.LastError, c.says) {
					t.Errorf("%+v", s)
				}
				l.accept("a", 2).send(answer(2, 1, added))
				l.holds(two)
			})
		})
	}
}

func TestACacheWithNoROAsGivesNoData(t *testing.T) {
	inLab(t, "a", func(l *lab) {
		l.accept("a", 2).send(answer(2, 1))
		if s := l.Status(); l.Set() != nil || s.Ready || !strings.Contains(s.Sources[0].LastError, "no ROAs") {
			t.Errorf("the status is %+v", s)
		}
		l.accept("a", 2).send(answer(2, 2, prefixPDU(2, 1, one)))
		l.holds(one)
	})
}

func TestFailoverAndBack(t *testing.T) {
	inLab(t, "a b c", func(l *lab) {
		l.setUp("b", true)
		a := l.accept("a", 2)
		a.send(answer(2, 1, prefixPDU(2, 1, one)))
		l.accept("b", 2).send(frame(2, 3, session)) // A probe.
		l.states(Active, Standby, Down)

		l.setUp("a", false)
		a.Close()
		b := l.accept("b", 2)
		l.holds(one)
		b.send(answer(2, 1, prefixPDU(2, 1, two)))
		l.holds(two)
		l.states(Down, Active, Down)

		l.setUp("a", true)
		l.accept("a", 2).send(frame(2, 3, session))
		a = l.accept("a", 2)
		l.holds(two)
		a.send(answer(2, 1, prefixPDU(2, 1, one)))
		l.holds(one)
		l.states(Active, Standby, Down)
	})
}

func TestACacheThatNeverAnswersIsGivenUp(t *testing.T) {
	inLab(t, "a b", func(l *lab) {
		began := time.Now()
		l.accept("a", 2)
		<-l.Tried()
		if l.states(Down, Down); time.Since(began) != patience || l.Status().Expired {
			t.Errorf("after %v: %+v", time.Since(began), l.Status())
		}
	})
}

// recorded is a cache that sends fixed bytes, whatever it is asked.
type recorded struct {
	net.Conn
	io.Reader
}

func (r recorded) Read(b []byte) (int, error)     { return r.Reader.Read(b) }
func (recorded) Write(b []byte) (int, error)      { return len(b), nil }
func (recorded) SetReadDeadline(time.Time) error  { return nil }
func (recorded) SetWriteDeadline(time.Time) error { return nil }

func FuzzConversation(f *testing.F) {
	f.Add(slices.Concat(answer(2, 1, prefixPDU(2, 1, one), prefixPDU(2, 1, two), frame(2, 11, 0x100, words(1, 2)...)),
		frame(2, 0, session, words(2)...), answer(2, 2, prefixPDU(2, 0, one), frame(2, 11, 0, words(1<<24|1, 2, 3)...)), report(2, 1, "x")))
	f.Add(slices.Concat(answer(0, 1, prefixPDU(0, 1, one)), frame(0, 0, session, words(2)...), frame(0, 8, 0), answer(0, 2)))
	f.Fuzz(func(t *testing.T, data []byte) {
		c := newConversation(recorded{Reader: bytes.NewReader(data)}, newestVersion, limits{roas: 20, providers: 20})
		for err := c.synchronize(); err == nil; err = errors.Join(c.wait(), c.synchronize()) {
			checkSet(t, c.set, c.limits)
		}
	})
}

func checkSet(t *testing.T, set *Set, l limits) {
	all := contents(set)
	if len(all) != set.ROAs() || len(all) > l.roas || set.ASPAs() > l.providers {
		t.Fatalf("%d ROAs, of which %d are distinct, and %d ASPAs", set.ROAs(), len(all), set.ASPAs())
	}
	for roa := range all {
		if roa.Prefix != roa.Prefix.Masked() || !roa.Prefix.IsValid() || roa.ASN != 0 && set.Validate(roa.Prefix, roa.ASN) != Valid {
			t.Fatalf("%v does not validate its own prefix", roa)
		}
	}
}
