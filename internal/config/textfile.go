package config

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxFile is room for some 100,000 routers. It stops a capture or a device
// named by mistake from being read whole.
const maxFile = 16 * mib

// readText returns a settings, secret or PEM file as UTF-8 with \n line endings
// and no byte-order mark, however an editor saved it.
func readText(path string) (string, error) {
	data, err := readBounded(path)
	if err != nil {
		return "", err
	}
	return decodeText(path, data)
}

func readBounded(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if len(data) > maxFile {
		return nil, fmt.Errorf("%s is larger than %s", path, formatSize(maxFile))
	}
	return data, err
}

func decodeText(path string, data []byte) (string, error) {
	if enc := wideEncoding(data); enc != nil {
		var err error
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return "", fmt.Errorf("%s: %w", path, err)
		}
	}
	text := lineEndings.Replace(strings.TrimLeft(string(data), "\ufeff"))
	line := 1
	for _, r := range text {
		switch {
		case r == '\n':
			line++
		case r == utf8.RuneError:
			// A code page leaves no mark, and a wrong guess would change a name or a password.
			return "", fmt.Errorf("%s:%d: the text is neither UTF-8 nor UTF-16; save the file as UTF-8", path, line)
		case r != '\t' && unicode.IsControl(r):
			return "", fmt.Errorf("%s:%d: holds the control character %U; is this a text file?", path, line, r)
		}
	}
	return text, nil
}

var lineEndings = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// wideEncoding recognises UTF-16 and UTF-32 by the byte-order mark, or by the
// zero bytes of a first character that is ASCII (YAML 1.2, section 5.2).
func wideEncoding(b []byte) encoding.Encoding {
	switch {
	case len(b) < 2:
		return nil
	case bytes.HasPrefix(b, []byte{0, 0}):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(b[2:], []byte{0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case b[0] == 0 || bytes.HasPrefix(b, []byte{0xfe, 0xff}):
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case b[1] == 0 || bytes.HasPrefix(b, []byte{0xff, 0xfe}):
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	return nil
}
