package session

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/config"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/configtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a host whose journal the test reads back, as a sink would.
type rig struct {
	t       testing.TB
	host    *Host
	journal *journal.Journal
	log     lockedBuffer
}

type unwatched struct{}

func (unwatched) Observe([]event.Event) {}
func (unwatched) Report(Counts)         {}
func (unwatched) Close()                {}

func (unwatched) Count(*event.Envelope, event.RIB, bgpparse.Family, event.Action, int) {}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func newRig(t testing.TB, args ...string) *rig {
	t.Helper()
	settings := configtest.Load(t, config.All, args...)
	r := &rig{t: t}
	var err error
	log := slog.New(slog.NewTextHandler(&r.log, nil))
	if r.journal, err = journal.Open(journal.Options{Dir: t.TempDir(), Limit: 1 << 40, Sinks: []string{"test"}, Log: log}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.journal.Close() })
	r.host = NewHost(settings, r.journal, func(record.Session) Watcher { return unwatched{} }, log)
	return r
}

// lines returns the JSON of every event in the journal.
func (r *rig) lines() (lines []string) {
	reader := r.journal.NewReader(0)
	var block record.Reader
	var n normalize.Normalizer
	var enc event.Encoder
	for entry, err := reader.Next(); err == nil; entry, err = reader.Next() {
		if err := block.Open(entry.Block); err != nil {
			r.t.Fatal(err)
		}
		for block.Next() {
			n.Normalize(&block.Session, &block.Record, func(events []event.Event) {
				lines = slices.AppendSeq(lines, strings.Lines(string(enc.AppendLines(nil, events))))
			})
		}
	}
	return lines
}

// play sends messages, as a file with no end of session would.
func (r *rig) play(messages ...[]byte) {
	s := r.host.Open(routerAddr, "test")
	if _, err := s.Feed(slices.Concat(messages...), start); err != nil {
		s.Fail(err, start)
		return
	}
	s.End("", start)
}

// expect checks the events, one pattern each. A pattern is a type and pieces of
// JSON, separated by spaces, with ' for " and _ for itself or a space. A piece that
// starts with ! must be absent. An event may have quirks only if its pattern names them.
func (r *rig) expect(patterns ...string) {
	r.t.Helper()
	lines := r.lines()
	if len(lines) != len(patterns) {
		r.t.Fatalf("%d events, want %d:\n%s", len(lines), len(patterns), strings.Join(lines, ""))
	}
	for i, pattern := range patterns {
		pieces := strings.Fields(strings.ReplaceAll(pattern, "'", `"`))
		if pieces[0] = `{"type":"` + pieces[0] + `"`; !strings.Contains(pattern, "quirks") {
			pieces = append(pieces, "!quirks")
		}
		for _, piece := range pieces {
			if text, absent := strings.CutPrefix(piece, "!"); strings.Contains(strings.ReplaceAll(lines[i], " ", "_"), text) == absent {
				r.t.Errorf("event %d does not match %s:\n%s", i, piece, lines[i])
			}
		}
	}
}

const (
	v4 = bgpparse.IPv4Unicast
	v6 = bgpparse.IPv6Unicast
)

var (
	addr       = netip.MustParseAddr
	join       = slices.Concat[[]byte]
	start      = time.Unix(1_790_000_000, 0) // 2026-09-21T14:13:20Z
	routerAddr = addr("192.0.2.1")
	peer       = bmp.NewPeer(addr("192.0.2.2"), 65002, addr("10.0.0.2"))
	locRIB     = bmp.PeerHeader{Type: bmp.PeerLocRIB, ASN: 65001, ID: [4]byte{10, 0, 0, 1}}
	hello      = bmp.AppendMessage(nil, 3, bmp.TypeInitiation, bmp.Text(bmp.TLVSysName, "r1"))
)

func with(p bmp.PeerHeader, flags bmp.Flags) bmp.PeerHeader {
	p.Flags |= flags
	return p
}

func prefixes(list ...string) (nlri []byte) {
	for _, p := range list {
		nlri = append(nlri, bgpwrite.Prefixes(netip.MustParsePrefix(p))...)
	}
	return nlri
}

// up is a Peer Up whose OPENs have the given ADD-PATH modes for IPv4, or none for 0.
func up(p bmp.PeerHeader, sent, received byte, tlvs ...[]byte) []byte {
	open := func(mode byte) []byte {
		capabilities := []bgpparse.Capability{bgpwrite.Multiprotocol(v4)}
		if mode != 0 {
			capabilities = append(capabilities, bgpwrite.AddPath(v4, mode))
		}
		return bgpwrite.Open(65001, addr("10.0.0.1"), capabilities...)
	}
	return bmp.PeerUp{SentOpen: open(sent), ReceivedOpen: open(received), TLVs: join(tlvs...)}.Append(nil, 3, p)
}

func update(nlri []byte, attributes ...[]byte) []byte {
	return bgpwrite.Announce(v4, addr("192.0.2.2"), nlri, bgpwrite.Path(65002), join(attributes...))
}

func monitoring(p bmp.PeerHeader, body ...[]byte) []byte {
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, p, body...)
}

func announce(p bmp.PeerHeader, nlri ...[]byte) []byte { return monitoring(p, update(join(nlri...))) }
