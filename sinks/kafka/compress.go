package kafka

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// codec is a compression, by its number in a record batch.
type codec uint16

const (
	codecNone codec = iota
	codecGzip
	codecSnappy
	codecLZ4
	codecZstd
)

// The default is Snappy, because it costs the collector and the broker the least CPU time.
var codecs = map[string]codec{"": codecSnappy, "none": codecNone, "gzip": codecGzip, "snappy": codecSnappy, "lz4": codecLZ4, "zstd": codecZstd}

// compressor keeps a codec's tables from one request to the next. It makes them
// when they are first needed.
type compressor struct {
	codec  codec
	zstd   *zstd.Encoder
	stream interface {
		io.WriteCloser
		Reset(io.Writer)
	}
}

// append appends the compressed form of src to dst.
func (c *compressor) append(dst, src []byte) (_ []byte, err error) {
	switch {
	case c.codec == codecNone:
		return append(dst, src...), nil
	case c.codec == codecSnappy:
		return appendSnappy(dst, src), nil
	case c.zstd == nil && c.stream == nil:
		if err := c.prepare(); err != nil {
			return dst, err
		}
	}
	if c.zstd != nil {
		return c.zstd.EncodeAll(src, dst), nil
	}
	out := bytes.NewBuffer(dst)
	c.stream.Reset(out)
	_, err = c.stream.Write(src)
	err = errors.Join(err, c.stream.Close())
	return out.Bytes(), err
}

// appendSnappy writes the stream of Java's producer. A broker reads its small blocks into
// a buffer that it reuses, where it would allocate megabytes for a single large block.
func appendSnappy(dst, src []byte) []byte {
	const header = "\x82SNAPPY\x00" + "\x00\x00\x00\x01" + "\x00\x00\x00\x01" // With two versions.
	const blockSize = 63 << 10                                                // Below 64 KiB, the compressor has smaller and quicker tables.
	dst = append(dst, header...)
	for block := range slices.Chunk(src, blockSize) {
		dst = slices.Grow(dst, 4+s2.MaxEncodedLen(len(block)))
		size := len(s2.EncodeSnappy(dst[len(dst)+4:cap(dst)], block))
		dst = binary.BigEndian.AppendUint32(dst, uint32(size))[:len(dst)+4+size]
	}
	return dst
}

// prepare leaves out the codecs' own checksums where it can, as the record batch has one.
func (c *compressor) prepare() (err error) {
	switch c.codec {
	case codecZstd:
		c.zstd, err = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(1<<20), zstd.WithEncoderCRC(false))
	case codecLZ4:
		// A broker sets aside a buffer of the block size for each batch that it reads.
		w := lz4.NewWriter(nil)
		c.stream, err = w, w.Apply(lz4.BlockSizeOption(lz4.Block64Kb), lz4.ChecksumOption(false))
	default:
		c.stream = gzip.NewWriter(nil)
	}
	return err
}
