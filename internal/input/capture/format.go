package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	formatRaw    = "raw"
	formatPcap   = "pcap"
	formatPcapng = "pcapng"

	magicSize = 4
	// The most that the zstd command itself accepts without an extra flag.
	maxZstdWindow = 128 << 20
)

func formatOf(magic []byte) string {
	switch string(magic) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		return formatPcap
	case "\x0a\x0d\x0d\x0a":
		return formatPcapng
	}
	return formatRaw
}

// decompress returns a nil reader if in is not compressed.
func decompress(in *bufio.Reader) (r io.ReadCloser, name string, err error) {
	magic, err := in.Peek(magicSize)
	switch {
	case errors.Is(err, io.EOF):
		return nil, "", nil
	case err != nil:
		return nil, "", err
	case string(magic[:3]) == "\x1f\x8b\x08":
		r, err := gzip.NewReader(in)
		if err != nil {
			return nil, "", fmt.Errorf("%w: broken gzip header: %w", ErrNoBMP, err)
		}
		return r, "gzip", nil
	case string(magic) == "\x28\xb5\x2f\xfd", isSkippableZstdFrame(magic):
		d, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return nil, "", err
		}
		return d.IOReadCloser(), "zstd", nil
	}
	return nil, "", nil
}

// isSkippableZstdFrame recognises the frame with which pzstd starts its files.
func isSkippableZstdFrame(magic []byte) bool {
	return binary.LittleEndian.Uint32(magic)&^0xf == 0x184d2a50
}
