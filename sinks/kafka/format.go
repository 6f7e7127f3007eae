package kafka

import (
	"bytes"
	"encoding/binary"
	"strings"

	"bmpcollector/event"
)

// format is an encoding of records, by the value of their "format" header.
type format string

const (
	formatJSON     format = event.FormatJSON
	formatProtobuf format = event.FormatProtobuf
	formatOpenBMP  format = "openbmp"
)

// formats are those that a Config may name.
var formats = map[string]format{"": formatJSON, event.FormatJSON: formatJSON, event.FormatProtobuf: formatProtobuf}

// In a batch, a JSON value ends with a newline, and any other follows its length.
const lengthSize = 4

func openValue(values []byte) (_ []byte, start int) {
	return append(values, make([]byte, lengthSize)...), len(values) + lengthSize
}

func closeValue(values []byte, start int) {
	binary.LittleEndian.PutUint32(values[start-lengthSize:], uint32(len(values)-start))
}

// cut returns the first of a batch's values, and the rest.
func (f format) cut(values []byte) (value, rest []byte) {
	if f == formatJSON {
		end := bytes.IndexByte(values, '\n')
		return values[:end], values[end+1:]
	}
	end := lengthSize + binary.LittleEndian.Uint32(values)
	return values[lengthSize:end], values[end:]
}

// batchSize is the size of the values that make a batch full. It is small,
// because each core fills a batch of its own. It is what fits one request once keys
// and headers are added, or two for JSON, which has the fewest routes to the byte.
func (f format) batchSize() int {
	if f == formatJSON {
		return 2 * maxRequest * 7 / 8
	}
	return maxRequest * 7 / 8
}

// appendHeaders writes a record's headers: a "type" for each of types, which are
// separated by commas, and the "format". JSON records have never had the latter,
// and the broker would pay for it with every route.
func (f format) appendHeaders(dst []byte, types string) []byte {
	var count int64
	if types != "" {
		count = int64(strings.Count(types, ",")) + 1
	}
	if f == formatJSON {
		dst = binary.AppendVarint(dst, count)
	} else {
		dst = appendBytes(appendBytes(binary.AppendVarint(dst, count+1), "format"), string(f))
	}
	for types != "" {
		var name string
		name, types, _ = strings.Cut(types, ",")
		dst = appendBytes(appendBytes(dst, "type"), name)
	}
	return dst
}
