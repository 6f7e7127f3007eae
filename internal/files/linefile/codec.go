package linefile

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// Codec compresses lines into frames, any number of which make a valid file. A frame
// begins with a label, which decompressors pass over. It lets us check the end of
// a file without reading all of it.
type Codec struct {
	name string
	// magic starts a file that another program has compressed.
	magic string
	// A label is its fields between opening and closing.
	opening, closing string
	compress         func(dst, lines []byte) []byte
}

// MarkSize is the room in a label for a note of the caller's.
const MarkSize = 32

// The fields of a label. The numbers are little-endian.
const (
	unsyncedAt = 0  // How many bytes before the label were not synced when it was written.
	checksumAt = 8  // The CRC-32C of the rest of the frame.
	sizeAt     = 12 // The size of the frame, with its label.
	markAt     = 16
	fieldsSize = markAt + MarkSize
)

// Codecs has the codecs by name. No opening can occur in the compressed text by a
// router's design, since each has a zero byte and JSON has none.
var Codecs = map[string]*Codec{
	// The label is a skippable frame (RFC 8878 section 3.1.2).
	"zstd": {name: "zstd", magic: "\x28\xb5\x2f\xfd", compress: appendZstd, opening: "\x5b\x2a\x4d\x18\x34\x00\x00\x00BMP1"},
	// The label is the extra field of a member that has no text (RFC 1952 section 2.3.1.1).
	"gzip": {
		name: "gzip", magic: "\x1f\x8b", compress: appendGzip,
		opening: "\x1f\x8b\x08\x04\x00\x00\x00\x00\x00\xff\x38\x00BM\x34\x00BMP1", closing: "\x03\x00\x00\x00\x00\x00\x00\x00\x00\x00",
	},
}

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// HasFrames reports whether a file that starts so was written with a Codec.
func HasFrames(start []byte) bool {
	c := codecOf(start)
	return c != nil && bytes.HasPrefix(start, []byte(c.opening))
}

// codecOf returns the codec of a file that starts so, whoever wrote it, or nil.
func codecOf(start []byte) *Codec {
	for _, c := range Codecs {
		if bytes.HasPrefix(start, []byte(c.opening)) || bytes.HasPrefix(start, []byte(c.magic)) {
			return c
		}
	}
	return nil
}

// Frame compresses lines into the storage of buf. It is safe for concurrent use.
func (c *Codec) Frame(buf, lines []byte, mark [MarkSize]byte) []byte {
	frame := append(append(buf[:0], c.opening...), make([]byte, markAt)...)
	frame = c.compress(append(append(frame, mark[:]...), c.closing...), lines)
	fields := frame[len(c.opening):]
	le.PutUint32(fields[sizeAt:], uint32(len(frame)))
	le.PutUint32(fields[checksumAt:], crc32.Checksum(fields[sizeAt:], castagnoli))
	return frame
}

// The compressors have large tables, so only those that work at one time exist.
var (
	zstdWriters = sync.Pool{New: func() any {
		w, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(1<<20)) // Only a wrong option makes it fail.
		return w
	}}
	gzipWriters = sync.Pool{New: func() any {
		w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // Only a wrong level makes it fail.
		return w
	}}
)

func appendZstd(dst, lines []byte) []byte {
	w := zstdWriters.Get().(*zstd.Encoder)
	defer zstdWriters.Put(w)
	return w.EncodeAll(lines, dst)
}

func appendGzip(dst, lines []byte) []byte {
	w, out := gzipWriters.Get().(*gzip.Writer), bytes.NewBuffer(dst)
	defer gzipWriters.Put(w)
	w.Reset(out)
	_, _ = w.Write(lines) // A buffer takes everything.
	_ = w.Close()
	return out.Bytes()
}
