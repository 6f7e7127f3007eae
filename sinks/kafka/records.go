package kafka

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/bits"
	"slices"
	"time"

	"github.com/klauspost/compress/s2"
)

// This file writes Kafka's record batch, version 2. Doing it here lets a record
// be cut straight from the encoded lines, into buffers that are reused.

const typeHeader = "type"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// varintSize is the length of n, which is not negative, as a zigzag varint.
func varintSize(n int) int { return (bits.Len(uint(n)) + 7) / 7 }

func appendBytes[T string | []byte](dst []byte, b T) []byte {
	return append(binary.AppendVarint(dst, int64(len(b))), b...)
}

// appendRecords makes a record of each line, for as long as dst stays within
// limit, but at least one. It returns their count and the size of their lines.
func appendRecords(dst []byte, runs []run, limit int) (_ []byte, count, size int) {
	const attributes, timestampDelta, oneHeader = 0, 0, 2
	for _, r := range runs {
		fixed := 3 + varintSize(len(r.key)) + len(r.key) + 1 + len(typeHeader) + varintSize(len(r.kind)) + len(r.kind)
		for lines := r.lines; len(lines) > 0; count++ {
			value := lines[:bytes.IndexByte(lines, '\n')]
			length := fixed + varintSize(count) + varintSize(len(value)) + len(value)
			if count > 0 && len(dst)+varintSize(length)+length > limit {
				return dst, count, size
			}
			dst = append(binary.AppendVarint(dst, int64(length)), attributes, timestampDelta)
			dst = appendBytes(appendBytes(binary.AppendVarint(dst, int64(count)), r.key), value)
			dst = appendBytes(appendBytes(append(dst, oneHeader), typeHeader), string(r.kind))
			lines, size = lines[len(value)+1:], size+len(value)+1
		}
	}
	return dst, count, size
}

// appendRecordSet wraps records in a compressed batch, behind its size. They
// get the time of sending: with the time of the event, a topic's retention
// would delete an old capture or a long backlog as soon as it arrived.
func appendRecordSet(dst []byte, records []byte, count int, now time.Time) []byte {
	const (
		lengthAt, checksumAt = 4 + 8, 4 + 8 + 4 + 4 + 1
		magic, codecSnappy   = 2, 2
		none                 = "\xff\xff\xff\xff\xff\xff\xff\xff"
	)
	be, start := binary.BigEndian, len(dst)
	dst = append(dst, make([]byte, lengthAt+4)...)                    // size, base offset, length
	dst = be.AppendUint32(append(append(dst, none[:4]...), magic), 0) // leader epoch, magic, checksum
	dst = be.AppendUint32(be.AppendUint16(dst, codecSnappy), uint32(count-1))
	dst = be.AppendUint64(be.AppendUint64(dst, uint64(now.UnixMilli())), uint64(now.UnixMilli()))
	dst = append(dst, none...)       // producer ID
	dst = append(dst, none[:2+4]...) // producer epoch, base sequence
	dst = slices.Grow(be.AppendUint32(dst, uint32(count)), s2.MaxEncodedLen(len(records)))
	// Snappy, because zstd would double the CPU time that a route costs this sink.
	dst = dst[:len(dst)+len(s2.EncodeSnappy(dst[len(dst):cap(dst)], records))]

	set := dst[start:]
	be.PutUint32(set, uint32(len(set)-4))
	be.PutUint32(set[lengthAt:], uint32(len(set)-lengthAt-4))
	be.PutUint32(set[checksumAt:], crc32.Checksum(set[checksumAt+4:], castagnoli))
	return dst
}
