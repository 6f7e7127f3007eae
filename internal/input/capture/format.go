package capture

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"
	"github.com/pierrec/lz4/v4"

	"bmpcollector/internal/input/mrt"
)

const (
	formatRaw    = "raw"
	formatPcap   = "pcap"
	formatPcapng = "pcapng"
	formatMRT    = "MRT"

	// magicSize is also the size of the shortest BMP message, so that waiting for
	// this many bytes never holds up a live pipe.
	magicSize  = 6
	bufferSize = 64 << 10
	// maxLayers allows for a download that compressed a compressed file again.
	maxLayers = 3
	// The most that the zstd command itself accepts without an extra flag.
	maxZstdWindow = 128 << 20
	// Four times the dictionary of xz -9.
	maxXZDictionary = 256 << 20
)

// formatOf looks at the start of uncompressed input. Whatever has no mark of
// another format may be raw BMP that was cut in mid-message.
func formatOf(in *bufio.Reader) string {
	magic, _ := in.Peek(4)
	switch string(magic) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		return formatPcap
	case "\x0a\x0d\x0d\x0a":
		return formatPcapng
	}
	// As the time of an MRT record, a BMP version would fall in 1971 or 1972.
	if len(magic) > 0 && magic[0] != 3 && magic[0] != 4 && mrt.Recognize(in) {
		return formatMRT
	}
	return formatRaw
}

// IsRecording reports whether a file that starts with these bytes is a recording,
// or is compressed and so may hold one.
func IsRecording(start []byte) bool {
	size, _ := messageSize(start, DefaultMaxMessage)
	return size > 0 || compressionOf(start) != "" || formatOf(bufio.NewReader(bytes.NewReader(start))) != formatRaw
}

var bzip2Magic = regexp.MustCompile(`^BZh[1-9](1A|\x17r)`)

func compressionOf(magic []byte) string {
	has := func(prefix string) bool { return bytes.HasPrefix(magic, []byte(prefix)) }
	switch {
	case has("\x1f\x8b\x08"):
		return "gzip"
	case bzip2Magic.Match(magic):
		return "bzip2"
	case has("\xfd7zXZ\x00"):
		return "xz"
	case has("\x04\x22\x4d\x18"):
		return "lz4"
	// The second is a skippable frame, with which pzstd starts its files.
	case has("\x28\xb5\x2f\xfd"), len(magic) >= 4 && binary.LittleEndian.Uint32(magic)&^0xf == 0x184d2a50:
		return "zstd"
	}
	return ""
}

func decompress(in io.Reader, compression string) (io.ReadCloser, error) {
	switch compression {
	case "gzip":
		return gzip.NewReader(in)
	case "bzip2":
		return io.NopCloser(bzip2.NewReader(in)), nil
	case "xz":
		r, err := xz.NewReader(in, maxXZDictionary)
		return io.NopCloser(xzReader{r}), err
	case "lz4":
		return io.NopCloser(lz4.NewReader(in)), nil
	}
	d, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	if err != nil {
		return nil, err
	}
	return d.IOReadCloser(), nil
}

// xzReader reports a file that is cut off as the other decompressors do.
type xzReader struct{ *xz.Reader }

func (r xzReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if errors.Is(err, xz.ErrBuf) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// stickyReader repeats its first error. Looking ahead with a bufio.Reader takes the
// error away, and some decompressors would not give it a second time.
type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// readLayer takes off the compression, of which depth layers are off already, and
// reads what is inside.
func readLayer(r io.Reader, out *output, depth int) error {
	in := bufio.NewReaderSize(&stickyReader{r: r}, bufferSize)
	magic, err := in.Peek(magicSize)
	switch {
	case len(magic) == 0 && errors.Is(err, io.EOF):
		return fmt.Errorf("%w: the input is empty", ErrNoBMP)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w: the %s data is cut off before its first message", ErrNoBMP, out.summary.Compression)
	case err != nil && !errors.Is(err, io.EOF):
		return err
	}
	if compression := compressionOf(magic); compression != "" {
		if out.summary.Compression = compression; depth == maxLayers {
			return fmt.Errorf("%w: the input is compressed more than %d times over; unpack it first", ErrNoBMP, maxLayers)
		}
		unpacked, err := decompress(in, compression)
		if err != nil {
			return fmt.Errorf("%w: broken %s header: %w", ErrNoBMP, compression, err)
		}
		defer unpacked.Close()
		return readLayer(unpacked, out, depth+1)
	}
	start, _ := in.Peek(in.Buffered())
	if err := refuseForeign(start); err != nil {
		return err
	}
	switch out.summary.Format = formatOf(in); out.summary.Format {
	case formatRaw:
		return readRaw(in, out)
	case formatMRT:
		out.summary.Dump = mrt.StartsWithDump(in)
		return readMRT(in, out)
	}
	return readPackets(in, out)
}

// foreignFormats are those that people mistake for a recording, or wrap one in. An
// archive has to be named before the search for BMP, which would find some inside.
var foreignFormats = []struct {
	offset           int
	magic, what, fix string
}{
	{257, "ustar", "a tar archive", "unpack it with tar -xf, and name the files inside"},
	{0, "PK\x03\x04", "a zip archive", "unpack it with unzip, and name the files inside"},
	{0, "7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "unpack it with 7z x, and name the files inside"},
	{0, "Rar!\x1a\x07", "a RAR archive", "unpack it with unrar x, and name the files inside"},
	{0, "\x1f\x9d\x90", "packed with compress (.Z)", "unpack it with gzip -d"},
	{0, "\x5d\x00\x00\x80\x00\xff", "packed with lzma", "unpack it with xz -d"},
	{0, "LZIP\x01", "packed with lzip", "unpack it with lzip -d"},
	{0, "\x89LZO\x00", "packed with lzop", "unpack it with lzop -d"},
	{0, "\x02\x21\x4c\x18", "packed with the legacy format of lz4", "unpack it with lz4 -d"},
	{0, "\x34\xcd\xb2\xa1", "a capture in the modified pcap format", convertCapture},
	{0, "\xa1\xb2\xcd\x34", "a capture in the modified pcap format", convertCapture},
	{0, "snoop\x00\x00\x00", "a snoop capture", convertCapture},
	{0, "GMBU", "a Network Monitor capture", convertCapture},
	{0, `{"type":"`, "JSON Lines, which is what decoding gives", "name the recording that these events came from"},
	{0, "<!DOCTYPE", "a web page", downloadAgain},
	{0, "<!doctype", "a web page", downloadAgain},
	{0, "<html", "a web page", downloadAgain},
	{0, "version https://git-lfs", "a Git LFS pointer", "fetch the file with git lfs pull"},
}

const (
	convertCapture = "convert it with editcap -F pcapng"
	downloadAgain  = "the download probably failed, so check its address"
)

func refuseForeign(start []byte) error {
	for _, f := range foreignFormats {
		if len(start) > f.offset && bytes.HasPrefix(start[f.offset:], []byte(f.magic)) && (f.offset == 0 || start[0] >= ' ') {
			return fmt.Errorf("%w: the input is %s; %s", ErrNoBMP, f.what, f.fix)
		}
	}
	return nil
}
