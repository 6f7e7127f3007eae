package kafka

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"
	"time"
)

// This file writes Kafka's record batch, version 2. Doing it here lets a record
// be cut straight from the encoded values, into buffers that are reused.

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// varintSize is the length of n, which is not negative, as a zigzag varint.
func varintSize(n int) int { return (bits.Len(uint(n)) + 7) / 7 }

func appendBytes[T string | []byte](dst []byte, b T) []byte {
	return append(binary.AppendVarint(dst, int64(len(b))), b...)
}

// appendRecords makes a record of each value, for as long as dst stays within
// limit, but at least one. It returns their count and their size in the runs.
func appendRecords(dst []byte, f format, runs []run, limit int) (_ []byte, count, size int) {
	const attributes, timestampDelta = 0, 0
	headers := make([]byte, 0, 64)
	for i := range runs {
		r := &runs[i]
		headers = f.appendHeaders(headers[:0], r.types)
		fixed := 2 + varintSize(len(r.key)) + len(r.key) + len(headers)
		for values := r.values; len(values) > 0; count++ {
			value, rest := f.cut(values)
			length := fixed + varintSize(count) + varintSize(len(value)) + len(value)
			if count > 0 && len(dst)+varintSize(length)+length > limit {
				return dst, count, size
			}
			dst = append(binary.AppendVarint(dst, int64(length)), attributes, timestampDelta)
			dst = append(appendBytes(appendBytes(binary.AppendVarint(dst, int64(count)), r.key), value), headers...)
			values, size = rest, size+len(values)-len(rest)
		}
	}
	return dst, count, size
}

// Places in a record set, which starts with its size.
const (
	lengthAt   = 4 + 8
	checksumAt = lengthAt + 4 + 4 + 1
	timesAt    = checksumAt + 4 + 2 + 4
)

// appendRecordSet wraps records in a compressed batch, which then needs stampRecordSet.
func appendRecordSet(dst []byte, c *compressor, records []byte, count int) ([]byte, error) {
	const (
		magic = 2
		none  = "\xff\xff\xff\xff\xff\xff\xff\xff"
	)
	be, start := binary.BigEndian, len(dst)
	dst = append(dst, make([]byte, lengthAt+4)...)                    // size, base offset, length
	dst = be.AppendUint32(append(append(dst, none[:4]...), magic), 0) // leader epoch, magic, checksum
	dst = be.AppendUint32(be.AppendUint16(dst, uint16(c.codec)), uint32(count-1))
	dst = append(dst, make([]byte, 8+8)...) // first and last time
	dst = append(dst, none...)              // producer ID
	dst = append(dst, none[:2+4]...)        // producer epoch, base sequence
	dst, err := c.append(be.AppendUint32(dst, uint32(count)), records)
	if err != nil {
		return dst, err
	}

	set := dst[start:]
	be.PutUint32(set, uint32(len(set)-4))
	be.PutUint32(set[lengthAt:], uint32(len(set)-lengthAt-4))
	return dst, nil
}

// stampRecordSet gives records the time of sending. With the time of the event, a topic's
// retention would delete an old capture or a long backlog as soon as it arrived.
func stampRecordSet(set []byte, now time.Time) {
	be := binary.BigEndian
	be.PutUint64(set[timesAt:], uint64(now.UnixMilli()))
	be.PutUint64(set[timesAt+8:], uint64(now.UnixMilli()))
	be.PutUint32(set[checksumAt:], crc32.Checksum(set[checksumAt+4:], castagnoli))
}
