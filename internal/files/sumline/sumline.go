// Package sumline writes and reads the lines of the small files of state. A line is the
// CRC-32C of its JSON as eight hexadecimal digits, a space and the JSON.
package sumline

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Append appends a line for each of the values, whose type must be one that JSON can always hold.
func Append[T any](out []byte, values ...T) []byte {
	for _, v := range values {
		text, _ := json.Marshal(v)
		out = fmt.Appendf(out, "%08x %s\n", crc32.Checksum(text, castagnoli), text)
	}
	return out
}

// Parse reads one line, with its newline.
func Parse[T any](line []byte) (v T, err error) {
	sum, text, _ := bytes.Cut(line, []byte(" "))
	text, whole := bytes.CutSuffix(text, []byte("\n"))
	if !whole || string(sum) != fmt.Sprintf("%08x", crc32.Checksum(text, castagnoli)) {
		return v, errors.New("its checksum is wrong")
	}
	err = json.Unmarshal(text, &v)
	return v, err
}
