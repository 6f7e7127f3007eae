package delivery

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/wait"
)

// lostEndMsg is the Msg of a router_down that stands in for one that is lost. It
// follows all real ones, and is the same whenever it is made.
const lostEndMsg = 1 << 48

// never is an offset that no journal reaches.
const never = math.MaxInt64

// item is one step of a source: a block or the events of a loss.
type item struct {
	// offset is that of the block. end is where the source stands afterwards, or 0
	// if the item is an aside, which takes up no room in the journal.
	offset, end int64
	block       []byte
	events      []event.Event
	// begins and ends say that the block is the first or last of its session here.
	session      record.Session
	begins, ends bool
}

func (it *item) aside() bool { return it.end == 0 }

// source reads the journal for one consumer, and makes up for what is lost. In
// place of a gap it gives a data_loss event that names the sessions struck, and
// the records that were saved from it. It also ends every session that it has
// begun, even if the journal has lost that end.
type source struct {
	*losses
	journal *journal.Journal
	reader  *journal.Reader
	pending []item
	failing bool

	sessions map[string]*progress
	// nextDue is the least overBy of any session that is doubted, or never.
	nextDue int64
	// returned says that a gap at the start arose while the sink was left out.
	returned bool
}

// progress is how far a consumer has got in a session.
type progress struct {
	record.Session
	next uint64 // The Msg that it expects, or 0 if that is unknown.
	// A session is doubted if the journal no longer has it open. Its end must
	// then come before the offset overBy.
	doubted bool
	overBy  int64
}

func newSource(l *losses, j *journal.Journal, offset int64) *source {
	return &source{losses: l, journal: j, reader: j.NewReader(offset), sessions: make(map[string]*progress), nextDue: never}
}

// resumeSource goes on where a sink's cursor is.
//
// It first reads the blocks just behind the cursor. They tell how far each session
// had got, and bring the cursor's list of sessions up to date, which a power cut
// may have left behind.
func resumeSource(l *losses, j *journal.Journal, cursor *journal.Cursor) *source {
	offset := cursor.Written().Offset
	s := newSource(l, j, offset)
	s.returned = cursor.Returned
	listed := make(map[string]bool)
	for _, session := range cursor.Sessions() {
		s.sessions[session.ID], listed[session.ID] = &progress{Session: session}, true
	}
	for r := j.NewReader(j.SegmentBefore(cursor.Place().Done.Offset)); r.Offset() < offset; {
		entry, err := r.Next()
		if err != nil {
			break // The sink has had these bytes, and must not wait for them.
		}
		if it, ok := s.follow(entry); !ok { // Any session may have ended in the gap.
			maps.DeleteFunc(s.sessions, func(id string, _ *progress) bool { return !listed[id] })
		} else if it.ends && listed[it.session.ID] {
			s.pending = append(s.pending, item{session: it.session, ends: true})
		}
	}
	for id, p := range s.sessions {
		if !listed[id] {
			s.pending = append(s.pending, item{session: p.Session, begins: true})
		}
	}
	s.doubt()
	return s
}

// endedBehind returns, before the first item is taken, the listed sessions that ended behind the cursor.
func (s *source) endedBehind() (ended []record.Session) {
	for _, it := range s.pending {
		if it.ends {
			ended = append(ended, it.session)
		}
	}
	return ended
}

func (s *source) offset() int64 { return s.reader.Offset() }

// next returns false at the end of the journal, and when ctx ends. The item's
// block is valid until the next call.
func (s *source) next(ctx context.Context) (item, bool) {
	for ctx.Err() == nil {
		if len(s.pending) == 0 && s.offset() >= s.nextDue {
			s.endOverdue()
		}
		if len(s.pending) > 0 {
			it := s.pending[0]
			if s.pending = s.pending[1:]; len(s.pending) == 0 {
				s.pending = nil
			}
			return it, true
		}
		entry, ok := s.read(ctx, s.reader)
		if !ok {
			break
		}
		if it, ok := s.follow(entry); ok {
			s.returned = false
			return it, true
		}
		s.bridge(ctx, entry)
	}
	return item{}, false
}

// read retries an error of the disk for ever: bytes that could not be read may be sound.
func (s *source) read(ctx context.Context, r *journal.Reader) (journal.Entry, bool) {
	for ctx.Err() == nil {
		entry, err := r.Next()
		if err == nil || errors.Is(err, io.EOF) {
			s.report(nil)
			return entry, err == nil
		}
		s.report(err)
		_ = wait.For(ctx, time.Second)
	}
	return journal.Entry{}, false
}

func (s *source) report(err error) {
	if err != nil || s.failing {
		s.journal.Report("read the journal for "+s.name, err)
	}
	s.failing = err != nil
}

// follow notes a block's place in its session. It returns false for a gap.
func (s *source) follow(entry journal.Entry) (item, bool) {
	head, _, err := record.ParseHead(entry.Block)
	if err != nil {
		return item{}, false
	}
	p := s.sessions[head.ID]
	it := item{offset: entry.Offset, end: entry.End, block: entry.Block, session: head.Session, begins: p == nil, ends: head.Last}
	switch {
	case head.Last:
		delete(s.sessions, head.ID)
	case p == nil:
		s.sessions[head.ID] = &progress{Session: head.Session, next: head.Next()}
	default:
		p.next = head.Next()
	}
	return it, true
}

// bridge queues what stands in for a gap. The event's identity comes from its
// place and its length. So it is the same whenever the gap is read, and a gap that
// has grown since a crash is not taken for a repeat.
func (s *source) bridge(ctx context.Context, gap journal.Entry) {
	loss := event.DataLoss{Reason: reasonCorrupt, Bytes: uint64(gap.End - gap.Offset)}
	what := "are damaged"
	switch {
	case s.returned && (gap.Loss == journal.Dropped || gap.Loss == journal.Missing):
		loss.Reason, what = reasonRemoved, "were deleted while this sink was not configured"
	case gap.Loss == journal.Dropped:
		loss.Reason, what = reasonFull, "were dropped to make room"
	case gap.Loss == journal.Missing:
		what = "are missing"
	}
	loss.Detail = fmt.Sprintf("bytes %d to %d of the journal %s", gap.Offset, gap.End, what)
	s.pending = append(s.pending, item{events: s.raise(loss, s.struck(ctx, gap.End), s.envelope("", uint64(gap.Offset)), uint32(loss.Bytes%(1<<31)))})
	for _, saved := range s.journal.Saved(gap.Offset, gap.End) {
		if it, ok := s.follow(saved); ok {
			s.pending = append(s.pending, it)
		}
	}
	s.pending = append(s.pending, item{offset: gap.Offset, end: gap.End})
	s.doubt()
}

// struck returns the sessions that lost records in a gap that ends at offset:
// those that go on with a higher Msg than expected, and those that do not go on.
func (s *source) struck(ctx context.Context, offset int64) (ids []string) {
	after := s.resumptions(ctx, offset)
	for id, msg := range after {
		if p := s.sessions[id]; p == nil && msg > 0 || p != nil && msg > p.next {
			ids = append(ids, id)
		}
	}
	for id := range s.sessions {
		if _, goesOn := after[id]; !goesOn {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// resumptions returns the first Msg from offset on of each session that is open
// there. It reads no further than the list at the start of the next segment.
func (s *source) resumptions(ctx context.Context, offset int64) map[string]uint64 {
	open, end := s.journal.OpenSessions()
	first := make(map[string]uint64)
	listing := false
	for r := s.journal.NewReader(offset); r.Offset() < end; {
		entry, ok := s.read(ctx, r)
		if !ok {
			break
		}
		head, _, err := record.ParseHead(entry.Block)
		if listing = err == nil && (listing || entry.First); err != nil {
			continue
		}
		if listing && (head.Count > 0 || head.Last) {
			return first
		}
		if _, seen := first[head.ID]; !seen {
			first[head.ID] = head.First
		}
	}
	maps.Copy(open, first)
	return open
}

// doubt notes the sessions that the journal no longer has open. The end of each
// lies ahead, or is lost.
func (s *source) doubt() {
	open, end := s.journal.OpenSessions()
	for id, p := range s.sessions {
		if _, isOpen := open[id]; !isOpen && !p.doubted {
			p.doubted, p.overBy = true, end
			s.nextDue = min(s.nextDue, end)
		}
	}
}

// endOverdue queues a router_down for each session whose own did not come.
func (s *source) endOverdue() {
	s.nextDue = never
	for _, id := range slices.Sorted(maps.Keys(s.sessions)) {
		p := s.sessions[id]
		if p.doubted && p.overBy > s.offset() {
			s.nextDue = min(s.nextDue, p.overBy)
		} else if p.doubted {
			var w record.Writer
			w.Reset(p.Session, lostEndMsg)
			w.Add(&record.Record{Received: event.TimeOf(time.Now()), Own: true, Data: record.Raised(&event.RouterDown{Reason: "data-loss"})})
			w.Last = true
			it, _ := s.follow(journal.Entry{Offset: s.offset(), Block: w.AppendBlock(nil)})
			s.pending = append(s.pending, it)
			s.log.Warn("ended a session whose own end is lost", "router", p.Router, "session", id)
		}
	}
}
