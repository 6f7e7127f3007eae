package journal

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
)

const savedName = "saved"

// savedRecords are the few records that outlive a dropped segment: those that
// start and end sessions and peers. A sink that missed a peer_down would keep
// that peer's routes for good. Only the last of each kind matters for a peer, so
// the size goes with the number of peers and not with the length of an outage.
//
// The file holds a frame for each. In it, the offset of the block that the
// record came from (8 bytes) is followed by a block of that record alone.
type savedRecords struct {
	sessions map[string]map[savedKey]savedRecord
	bytes    int64
	dirty    bool // The file is out of date.
}

type savedKey struct {
	kind event.Type
	peer string
}

type savedRecord struct {
	offset int64
	msg    uint64
	block  []byte
}

// Saved returns what was saved of a stretch that was dropped, in order. Each
// entry has one record, and the offset of the block that this came from.
func (j *Journal) Saved(from, to int64) (entries []Entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, r := range j.saved.sorted() {
		if from <= r.offset && r.offset < to {
			entries = append(entries, Entry{Offset: r.offset, Block: r.block})
		}
	}
	return entries
}

func (s *savedRecords) sorted() (list []savedRecord) {
	for _, records := range s.sessions {
		for _, r := range records {
			list = append(list, r)
		}
	}
	slices.SortFunc(list, func(a, b savedRecord) int { return cmp.Or(cmp.Compare(a.offset, b.offset), cmp.Compare(a.msg, b.msg)) })
	return list
}

func (s *savedRecords) forget(session string, unwanted func(savedKey, savedRecord) bool) {
	records := s.sessions[session]
	for key, r := range records {
		if unwanted(key, r) {
			delete(records, key)
			s.bytes, s.dirty = s.bytes-int64(len(r.block)), true
		}
	}
	if len(records) == 0 {
		delete(s.sessions, session)
	}
}

func (s *savedRecords) forgetBefore(offset int64) {
	for session := range s.sessions {
		s.forget(session, func(_ savedKey, r savedRecord) bool { return r.offset < offset })
	}
}

// add keeps r within limit bytes. The second half of those is for the ends.
func (s *savedRecords) add(session string, key savedKey, r savedRecord, limit int64) {
	if key.kind == event.TypeRouterDown { // It ends all peers.
		s.forget(session, func(k savedKey, _ savedRecord) bool { return k.kind != event.TypeRouterUp })
	}
	if key.kind != event.TypePeerDown {
		limit /= 2
	}
	old, replaces := s.sessions[session][key]
	if replaces && r.offset < old.offset || !replaces && s.bytes > limit {
		if key.kind == event.TypeRouterDown { // The sinks' rosters will end it.
			s.forget(session, func(savedKey, savedRecord) bool { return true })
		}
		return
	}
	if s.sessions == nil {
		s.sessions = make(map[string]map[savedKey]savedRecord)
	}
	if s.sessions[session] == nil {
		s.sessions[session] = make(map[savedKey]savedRecord)
	}
	s.sessions[session][key] = r
	s.bytes, s.dirty = s.bytes+int64(len(r.block)-len(old.block)), true
}

// saver picks the records that are worth saving.
type saver struct {
	j          *Journal
	block      record.Reader
	normalizer normalize.Normalizer
}

func (s *saver) take(offset int64, block []byte) {
	if s.block.Open(block) != nil {
		return
	}
	for r := &s.block.Record; s.block.Next(); {
		if !r.Own && (len(r.Data) <= 5 || bmp.Type(r.Data[5]) == bmp.TypeRouteMonitoring) {
			continue
		}
		var key savedKey
		s.normalizer.Normalize(&s.block.Session, r, func(events []event.Event) {
			switch e := &events[0]; e.Body.(type) {
			case *event.RouterUp, *event.RouterDown:
				key = savedKey{kind: e.Body.Type()}
			case *event.PeerUp, *event.PeerDown:
				if key = (savedKey{kind: e.Body.Type()}); e.Peer != nil {
					key.peer = e.Key()
				}
			}
		})
		// A record of format 1 cannot be written again as it was. Its session is of an
		// earlier run, though, so the router_down that ends all of its peers follows.
		if key.kind == "" || r.Legacy && key.peer != "" {
			continue
		}
		var w record.Writer
		w.Reset(s.block.Session, r.Msg)
		w.Add(r)
		w.Last = key.kind == event.TypeRouterDown
		limit := max(1<<20, 2*s.j.SegmentSize())
		s.j.saved.add(w.ID, key, savedRecord{offset, r.Msg, slices.Clone(w.AppendBlock(nil))}, limit)
	}
}

// saveFrom saves from a segment that is about to be dropped. Nobody needs what
// lies before from.
func (j *Journal) saveFrom(s segment, from int64) error {
	if j.saved.forgetBefore(from); s.end() <= from {
		return nil
	}
	data, err := disk.ReadFile(j.fs, j.path(s.base))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	saver := saver{j: j}
	for at, block := range j.blocks(data[:min(s.size, int64(len(data)))]) {
		if offset := s.base + int64(at); offset >= from {
			saver.take(offset, block)
		}
	}
	return nil
}

func (j *Journal) loadSaved() error {
	data, err := j.readIfExists(savedName)
	saver := saver{j: j}
	for _, content := range j.blocks(data) {
		if len(content) > 8 {
			saver.take(int64(be.Uint64(content)), content[8:])
		}
	}
	j.saved.dirty = false
	return err
}

func (j *Journal) storeSaved() (err error) {
	if !j.saved.dirty {
		return nil
	}
	var data []byte
	for _, r := range j.saved.sorted() {
		start := len(data)
		data = append(be.AppendUint64(startFrame(data), uint64(r.offset)), r.block...)
		j.finishFrame(data[start:])
	}
	if len(data) > 0 {
		err = disk.Replace(j.fs, j.named(savedName), data)
	} else if err = j.fs.Remove(j.named(savedName)); errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	j.saved.dirty = err != nil
	return err
}
