package forward

import (
	"fmt"
	"math"

	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/wait"
)

// Messages wait in memory up to linkLimit for one link, and queueLimit for a station.
// Beyond that they wait in the journal, and the link notes where. So the station's
// reader never waits for a link, and one that is stalled holds up no other.
const (
	linkLimit  = 2 << 20
	queueLimit = 16 << 20
)

// stretch is the messages of a link that lie in one block of the journal.
type stretch struct {
	offset      int64
	first, last uint64 // By Msg.
	bytes       int
}

// enqueue needs the station's lock.
func (l *link) enqueue(r *record.Record) {
	s := l.station
	if len(l.backlog) == 0 && len(l.queue) < linkLimit && s.queued < queueLimit {
		l.queue, l.messages = append(l.queue, r.Data...), l.messages+1
		s.queued += len(r.Data)
	} else {
		l.leaveInJournal(r)
	}
	wait.Wake(l.wake)
}

func (l *link) leaveInJournal(r *record.Record) {
	s, offset := l.station, l.station.follower.Offset()
	if n := len(l.backlog); n == 0 || l.backlog[n-1].offset != offset {
		l.backlog = append(l.backlog, stretch{offset: offset, first: r.Msg})
	}
	if _, held := s.needed[l]; !held {
		l.holdBacklog()
	}
	latest := &l.backlog[len(l.backlog)-1]
	latest.last, latest.bytes = r.Msg, latest.bytes+len(r.Data)
	s.backlogged += len(r.Data)
}

// holdBacklog has the journal keep the link's backlog, and nothing before it. It needs the station's lock.
func (l *link) holdBacklog() {
	s := l.station
	if _, held := s.needed[l]; !held && len(l.backlog) == 0 {
		return
	}
	if delete(s.needed, l); len(l.backlog) > 0 {
		s.needed[l] = l.backlog[0].offset
	}
	oldest := int64(math.MaxInt64)
	for _, offset := range s.needed {
		oldest = min(oldest, offset)
	}
	s.hold.Move(oldest)
}

// takeBacklog removes the oldest stretches, which the journal keeps until the next call
// of holdBacklog. It needs the station's lock.
func (l *link) takeBacklog() (taken []stretch) {
	const enough = 64 << 10
	count, bytes := 0, 0
	for ; count < len(l.backlog) && bytes < enough; count++ {
		bytes += l.backlog[count].bytes
	}
	if taken, l.backlog = l.backlog[:count], l.backlog[count:]; len(l.backlog) == 0 {
		l.backlog = nil
	}
	l.station.backlogged -= bytes
	return taken
}

// readBack returns the messages of some stretches, and their number.
func (l *link) readBack(stretches []stretch) (data []byte, messages int, _ error) {
	// Passing over the blocks of other sessions is cheaper than a new read, up to this distance.
	const near = 256 << 10
	var reader *journal.Reader
	var block record.Reader
	for _, s := range stretches {
		if reader == nil || s.offset-reader.Offset() > near {
			reader = l.station.Journal.NewReader(s.offset)
		}
		entry, err := reader.Next()
		for err == nil && entry.End <= s.offset {
			entry, err = reader.Next()
		}
		if err != nil {
			return nil, 0, fmt.Errorf("reading the journal: %w", err)
		}
		if block.Open(entry.Block) != nil || block.ID != l.session {
			return nil, 0, errBehind
		}
		start := len(data)
		for block.Next() {
			if r := &block.Record; !r.Own && s.first <= r.Msg && r.Msg <= s.last {
				data, messages = append(data, r.Data...), messages+1
			}
		}
		if len(data)-start != s.bytes {
			return nil, 0, errBehind
		}
	}
	return data, messages, nil
}
