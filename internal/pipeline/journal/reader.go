package journal

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"time"
)

// Entry is a stretch of the journal: a block, or bytes that are lost.
type Entry struct {
	Offset, End int64
	// Block is for a record.Reader, and valid until the next call of Next. It is
	// nil if the stretch is lost, and then Loss says how.
	Block   []byte
	Loss    Loss
	Written time.Time
	// First says that the block starts a segment. The empty blocks from here on
	// name all sessions that are open.
	First bool
}

// Loss is the way in which a stretch was lost.
type Loss uint8

// The ways.
const (
	// Damaged bytes were read, and are wrong.
	Damaged Loss = iota + 1
	// Dropped bytes were deleted to make room.
	Dropped
	// Missing bytes are in no segment, for any other reason.
	Missing
)

const readAhead = 256 << 10

// Reader reads the journal in order. It is not safe for concurrent use. It keeps
// no file open, because that would hold on to a deleted segment's space.
type Reader struct {
	j      *Journal
	offset int64

	buf   []byte
	ahead []byte // The part of buf that starts at offset.
	base  int64  // Of the segment that buf was read from.
}

// NewReader starts at offset, which is that of a block or the end.
func (j *Journal) NewReader(offset int64) *Reader { return &Reader{j: j, offset: offset} }

// SegmentBefore returns the start of the segment that holds the byte before
// offset, or offset itself if none does.
func (j *Journal) SegmentBefore(offset int64) int64 {
	s, _ := j.locate(offset - 1)
	return min(s.base, offset)
}

// Offset returns where the next entry starts.
func (r *Reader) Offset() int64 { return r.offset }

// Next returns the next entry, or io.EOF at the end. After any other error it
// can be called again: bytes that could not be read are not lost.
func (r *Reader) Next() (Entry, error) {
	if frame := r.j.soundFrame(r.ahead); frame != nil {
		return r.advance(frame), nil
	}
	s, dropped := r.j.locate(r.offset)
	switch {
	case r.offset < s.base && r.offset < dropped:
		return r.skip(min(s.base, dropped), Dropped), nil
	case r.offset < s.base:
		return r.skip(s.base, Missing), nil
	case s.size == 0:
		return Entry{}, io.EOF
	}
	left := s.end() - r.offset
	err := r.fill(s, min(left, readAhead))
	if size := claimedSize(r.ahead); err == nil && size > int64(len(r.ahead)) {
		err = r.fill(s, min(left, size))
	}
	if err == nil && r.j.soundFrame(r.ahead) == nil {
		err = r.fill(s, left)
	}
	if frame := r.j.soundFrame(r.ahead); frame != nil { // It may lie before a sector that cannot be read.
		return r.advance(frame), nil
	}
	if again, _ := r.j.locate(r.offset); again.base != s.base { // It was dropped meanwhile.
		r.ahead = nil
		return r.Next()
	}
	if err != nil {
		return Entry{}, err
	}
	e := r.skip(r.offset+int64(r.j.damageLen(r.ahead)), Damaged)
	r.buf = nil // It may be as large as a segment.
	r.j.foundDamage(stretch{e.Offset, e.End})
	return e, nil
}

func (r *Reader) advance(frame []byte) Entry {
	e := Entry{
		Offset: r.offset, End: r.offset + int64(len(frame)), First: r.offset == r.base,
		Block: frame[frameHeaderLen:], Written: time.UnixMicro(int64(be.Uint64(frame[12:]))),
	}
	r.offset, r.ahead = e.End, r.ahead[len(frame):]
	return e
}

func (r *Reader) skip(end int64, loss Loss) Entry {
	e := Entry{Offset: r.offset, End: end, Loss: loss}
	r.offset, r.ahead = end, nil
	return e
}

// fill reads size bytes at the offset, or as many as come before an error. What
// the file no longer has becomes zeros, and so counts as damage.
func (r *Reader) fill(s segment, size int64) error {
	if int64(cap(r.buf)) < size {
		r.buf = make([]byte, max(size, min(2*size, readAhead)))
	}
	n := 0
	file, err := r.j.fs.OpenFile(r.j.path(s.base), os.O_RDONLY, 0)
	if err == nil {
		n, err = file.ReadAt(r.buf[:size], r.offset-s.base)
		_ = file.Close() // It was only read.
	}
	if errors.Is(err, io.EOF) || errors.Is(err, fs.ErrNotExist) {
		clear(r.buf[n:size])
		n, err = int(size), nil
	}
	r.ahead, r.base = r.buf[:n], s.base
	return err
}

type stretch struct{ from, to int64 }

// foundDamage also leaves a damaged segment if that is being written. Somebody
// may have deleted it, and then every further block would be lost too.
func (j *Journal) foundDamage(s stretch) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if _, written := j.slowest(); s.to <= j.unheld(written) {
		return // Nobody is left to miss it.
	}
	if j.countDamage(s) && j.active && s.from >= j.segments[len(j.segments)-1].base {
		j.seal()
	}
}

// countDamage counts each byte once, however many readers come across it. It
// reports whether any was new.
func (j *Journal) countDamage(s stretch) bool {
	fresh, merged, kept := s.to-s.from, s, j.counted[:0]
	for _, old := range j.counted {
		if overlap := min(s.to, old.to) - max(s.from, old.from); overlap >= 0 {
			fresh, merged = fresh-overlap, stretch{min(merged.from, old.from), max(merged.to, old.to)}
		} else if old.to > j.oldest() {
			kept = append(kept, old)
		}
	}
	j.counted = append(kept, merged)
	j.status.Corrupt += uint64(fresh)
	return fresh > 0
}
