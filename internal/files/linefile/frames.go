package linefile

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"os"

	"bmpcollector/internal/files/disk"
)

// frameFile is a compressed file that is being opened.
type frameFile struct {
	*Codec
	disk.File
	size int64
}

// mendFrames cuts a file off at its first damaged frame, since no decompressor gets past
// one. That is the last frame after a kill, and any that was not synced after a power
// cut. It returns the new size, and the mark of the last frame that is left.
func (c *Codec) mendFrames(fsys disk.FS, path string, size int64) (end int64, mark [MarkSize]byte, err error) {
	handle, err := fsys.OpenFile(path, os.O_RDWR, 0) // The writer's own can only append.
	if err != nil {
		return 0, mark, err
	}
	defer handle.Close()
	f := frameFile{c, handle, size}
	for {
		if end, mark, err = f.soundEnd(); err != nil || end == f.size {
			return end, mark, err
		}
		if err := f.Truncate(end); err != nil {
			return 0, mark, err
		}
		f.size = end // The next round finds the mark of what is now the last frame.
	}
}

// soundEnd checks the frames that may not have been synced, and returns where damage
// begins. What another program has written is not ours to remove, and counts as sound.
func (f frameFile) soundEnd() (end int64, mark [MarkSize]byte, err error) {
	last, unsynced, err := f.lastLabel()
	for end = max(last-unsynced, 0); err == nil && end < f.size; {
		var frame, start []byte
		if frame, err = f.frameAt(end); frame != nil {
			// Linux reports a failed sync only once, perhaps to a process that was then
			// killed. Writing the frame again makes the next sync cover it.
			_, err = f.WriteAt(frame, end)
			end, mark = end+int64(len(frame)), [MarkSize]byte(frame[len(f.opening)+markAt:])
			continue
		} else if err == nil {
			start, err = f.read(end, startSize)
		}
		switch {
		case f.mayStartFrame(start):
			return end, mark, err
		case end < last:
			end = last
		default:
			end = f.size
		}
	}
	return end, mark, err
}

// startSize is how much of a file or a frame is enough to tell whose it is.
const startSize = 64

// mayStartFrame allows for a label that is cut short, and for the zeros of a power cut.
func (c *Codec) mayStartFrame(start []byte) bool {
	start = bytes.TrimRight(start, "\x00")
	n := min(len(start), len(c.opening))
	return string(start[:n]) == c.opening[:n]
}

// read returns size bytes, or as many as the file has.
func (f frameFile) read(offset, size int64) ([]byte, error) {
	buf := make([]byte, min(size, f.size-offset))
	n, err := f.ReadAt(buf, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buf[:n], err
}

// lastLabel returns the offset of the last whole label and its first field, or zeros.
func (f frameFile) lastLabel() (offset, unsynced int64, err error) {
	const step = 256 << 10
	for end := f.size; end > 0; end -= step {
		offset = max(end-step, 0)
		part, err := f.read(offset, end-offset+int64(len(f.opening)+fieldsSize))
		if err != nil {
			return 0, 0, err
		}
		if i := bytes.LastIndex(part[:max(len(part)-fieldsSize, 0)], []byte(f.opening)); i >= 0 {
			return offset + int64(i), max(int64(le.Uint64(part[i+len(f.opening)+unsyncedAt:])), 0), nil
		}
	}
	return 0, 0, nil
}

// frameAt returns nil unless a whole and unharmed frame starts at offset.
func (f frameFile) frameAt(offset int64) ([]byte, error) {
	labelSize := len(f.opening) + fieldsSize
	label, err := f.read(offset, int64(labelSize))
	fields, ours := bytes.CutPrefix(label, []byte(f.opening))
	if err != nil || !ours || len(fields) < fieldsSize {
		return nil, err
	}
	frame, err := f.read(offset, int64(le.Uint32(fields[sizeAt:])))
	if err != nil || len(frame) < labelSize || crc32.Checksum(frame[len(f.opening)+sizeAt:], castagnoli) != le.Uint32(fields[checksumAt:]) {
		return nil, err
	}
	return frame, nil
}
