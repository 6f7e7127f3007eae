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
	// nil if the stretch is lost.
	Block   []byte
	Written time.Time
	// Deleted says that a lost stretch is older than all that the journal holds.
	// Otherwise it is damaged.
	Deleted bool
}

const readAhead = 256 << 10

// Reader reads the journal in order. It is not safe for concurrent use. It keeps
// no file open, because that would hold on to a deleted segment's space.
type Reader struct {
	j      *Journal
	offset int64

	buf   []byte
	ahead []byte // The part of buf that starts at offset.
}

// NewReader starts at offset, which is that of a block or the end.
func (j *Journal) NewReader(offset int64) *Reader { return &Reader{j: j, offset: offset} }

// Offset returns where the next entry starts.
func (r *Reader) Offset() int64 { return r.offset }

// Next returns the next entry, or io.EOF at the end. After any other error, such
// as a lack of file descriptors, it can be called again.
func (r *Reader) Next() (Entry, error) {
	if frame := r.j.soundFrame(r.ahead); frame != nil {
		return r.advance(len(frame), frame), nil
	}
	s, oldest, ok := r.j.locate(r.offset)
	if !ok {
		return Entry{}, io.EOF
	}
	if r.offset < s.base {
		e := Entry{Offset: r.offset, End: s.base, Deleted: oldest}
		r.offset, r.ahead = s.base, nil
		return e, nil
	}
	left := s.end() - r.offset
	err := r.fill(s, min(left, readAhead))
	if size := claimedSize(r.ahead); err == nil && size > int64(len(r.ahead)) {
		err = r.fill(s, min(left, size))
	}
	if frame := r.j.soundFrame(r.ahead); frame != nil {
		return r.advance(len(frame), frame), nil
	}
	if err == nil {
		err = r.fill(s, left)
	}
	if err != nil {
		return Entry{}, err
	}
	if again, _, _ := r.j.locate(r.offset); again.base != s.base { // It was dropped meanwhile.
		r.ahead = nil
		return r.Next()
	}
	e := r.advance(r.j.damageLen(r.ahead), nil)
	r.buf, r.ahead = nil, nil // It may be as large as a segment.
	r.j.countDamage(e)
	return e, nil
}

func (r *Reader) advance(size int, frame []byte) Entry {
	e := Entry{Offset: r.offset, End: r.offset + int64(size)}
	if frame != nil {
		e.Block, e.Written = frame[frameHeaderLen:], time.UnixMicro(int64(be.Uint64(frame[12:])))
	}
	r.offset, r.ahead = e.End, r.ahead[size:]
	return e
}

// fill reads size bytes at the offset. What is missing from the file, or cannot
// be read from the disk, becomes zeros and so counts as damage.
func (r *Reader) fill(s segment, size int64) error {
	r.ahead = nil
	file, err := os.Open(r.j.path(s.base))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if int64(cap(r.buf)) < size {
		r.buf = make([]byte, max(size, min(2*size, readAhead)))
	}
	r.ahead = r.buf[:size]
	n := 0
	if file != nil {
		n, _ = file.ReadAt(r.ahead, r.offset-s.base)
		_ = file.Close() // It was only read.
	}
	clear(r.ahead[n:])
	return nil
}

// countDamage counts a stretch once, however many readers come across it.
func (j *Journal) countDamage(e Entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if e.End > j.corrupt {
		j.status.Corrupt += uint64(e.End - max(e.Offset, j.corrupt))
		j.corrupt = e.End
	}
}
