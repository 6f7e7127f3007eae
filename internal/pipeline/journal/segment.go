package journal

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"iter"
	"time"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/pipeline/record"
)

// segment is a file of frames, named for the offset of its first byte:
//
//	"BMPJ"  checksum(4)  length(4)  written(8, µs)  block(length)
type segment struct {
	base, size int64
	// file is open until the segment is sealed and synced, because a write error
	// is reported only to those who have the file open.
	file disk.File
}

func (s segment) end() int64 { return s.base + s.size }

const (
	magic          = "BMPJ"
	frameHeaderLen = 20
	segmentSuffix  = ".seg"
)

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func (j *Journal) path(base int64) string {
	return j.named(fmt.Sprintf("%020d%s", base, segmentSuffix))
}

// checksum covers a frame from its length on. It starts from the journal's ID,
// so that bytes from a router cannot pass for a frame when a reader searches.
func (j *Journal) checksum(frame []byte) uint32 { return crc32.Update(j.seed, castagnoli, frame[8:]) }

func (j *Journal) appendFrame(dst []byte, w *record.Writer) []byte {
	start := len(dst)
	dst = w.AppendBlock(startFrame(dst))
	j.finishFrame(dst[start:])
	return dst
}

func startFrame(dst []byte) []byte {
	return append(append(dst, magic...), make([]byte, frameHeaderLen-len(magic))...)
}

func (j *Journal) finishFrame(frame []byte) {
	be.PutUint32(frame[8:], uint32(len(frame)-frameHeaderLen))
	be.PutUint64(frame[12:], uint64(time.Now().UnixMicro()))
	be.PutUint32(frame[4:], j.checksum(frame))
}

// blocks yields the content of each sound frame in data, and where the frame starts.
func (j *Journal) blocks(data []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for at := 0; at < len(data); {
			frame := j.soundFrame(data[at:])
			if frame == nil {
				at += j.damageLen(data[at:])
				continue
			}
			if !yield(at, frame[frameHeaderLen:]) {
				return
			}
			at += len(frame)
		}
	}
}

// claimedSize returns the size of the frame that b seems to start with, or 0.
func claimedSize(b []byte) int64 {
	if len(b) < frameHeaderLen || string(b[:len(magic)]) != magic {
		return 0
	}
	return frameHeaderLen + int64(be.Uint32(b[8:]))
}

// soundFrame returns the frame that b starts with, if that is whole and sound.
func (j *Journal) soundFrame(b []byte) []byte {
	size := claimedSize(b)
	if size == 0 || size > int64(len(b)) || j.checksum(b[:size]) != be.Uint32(b[4:]) {
		return nil
	}
	return b[:size]
}

// damageLen returns the length of the damage that b starts with: the distance
// to the next sound frame, or to the end.
func (j *Journal) damageLen(b []byte) int {
	for at := 1; at < len(b); at++ {
		next := bytes.Index(b[at:], []byte(magic))
		if next < 0 {
			break
		}
		if at += next; j.soundFrame(b[at:]) != nil {
			return at
		}
	}
	return len(b)
}
