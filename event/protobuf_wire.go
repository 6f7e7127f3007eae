package event

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// This file holds the framing of Protobuf, on which protobuf_gen.go builds. That
// code works on the events themselves, where a library's would need a copy of each.

// The wire types.
const (
	wireVarint  = 0
	wireFixed64 = 1
	wireBytes   = 2
	wireFixed32 = 5
)

func putTag(b []byte, number, wire int) []byte {
	if number < 16 {
		return append(b, byte(number<<3|wire))
	}
	return binary.AppendUvarint(b, uint64(number<<3|wire))
}

// openField starts a field whose length is not known yet, and returns the
// position to give to closeField.
func openField(b []byte, number int) (_ []byte, start int) {
	b = append(putTag(b, number, wireBytes), 0)
	return b, len(b)
}

// closeField fills in the length, and moves the content if that takes more than one byte.
func closeField(b []byte, start int) []byte {
	size := len(b) - start
	if size < 0x80 {
		b[start-1] = byte(size)
		return b
	}
	var length [binary.MaxVarintLen64]byte
	n := binary.PutUvarint(length[:], uint64(size))
	b = append(b, length[1:n]...)
	copy(b[start+n-1:], b[start:start+size])
	copy(b[start-1:], length[:n])
	return b
}

// wireField is a field as it was read. A number is in n, and anything else in data.
type wireField struct {
	number, n   uint64
	wire, depth int
	data        []byte
}

// maxDepth is how deep messages may nest, as in Google's libraries.
const maxDepth = 100

var errCutShort = errors.New("a field is cut short")

// each calls do for the fields of the message in f, in order.
func (f *wireField) each(do func(wireField) error) (err error) {
	if f.depth > maxDepth {
		return errors.New("messages are nested too deeply")
	}
	for b := f.data; len(b) > 0 && err == nil; {
		tag, size := binary.Uvarint(b)
		if size <= 0 {
			return errCutShort
		}
		if tag>>3 == 0 {
			return errors.New("a field has the number 0")
		}
		inner := wireField{number: tag >> 3, wire: int(tag & 7), depth: f.depth + 1}
		if b, err = inner.cut(b[size:]); err == nil {
			err = do(inner)
		}
	}
	return err
}

// cut takes the field's value from the front of b, and returns the rest.
func (f *wireField) cut(b []byte) ([]byte, error) {
	var size int
	switch {
	case f.wire == wireVarint || f.wire == wireBytes:
		f.n, size = binary.Uvarint(b)
	case f.wire == wireFixed64 && len(b) >= 8:
		f.n, size = binary.LittleEndian.Uint64(b), 8
	case f.wire == wireFixed32 && len(b) >= 4:
		f.n, size = uint64(binary.LittleEndian.Uint32(b)), 4
	case f.wire != wireFixed64 && f.wire != wireFixed32:
		return nil, fmt.Errorf("a field has wire type %d", f.wire)
	}
	if size <= 0 || f.wire == wireBytes && f.n > uint64(len(b)-size) {
		return nil, errCutShort
	}
	if f.wire == wireBytes {
		f.data = b[size:][:f.n]
	}
	return b[size+len(f.data):], nil
}

// explain names the field in err, the result of reading it as the given wire type.
func (f *wireField) explain(name string, wire int, err error) error {
	if f.wire != wire {
		return fmt.Errorf("%s: wire type %d is not %d", name, f.wire, wire)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// readPacked appends numbers to list. A writer may send them together or one at a time.
func readPacked[T any](f wireField, wire int, list *[]T, read func(wireField, *T) error) (err error) {
	if f.wire != wireBytes {
		return f.explain("element", wire, read(f, added(list)))
	}
	for b, element := f.data, (wireField{wire: wire}); len(b) > 0 && err == nil; {
		if b, err = element.cut(b); err == nil {
			err = read(element, added(list))
		}
	}
	return err
}

// These three make room for a value that is about to be read.

func added[T any](list *[]T) *T {
	*list = slices.Grow(*list, 1)[:len(*list)+1]
	return &(*list)[len(*list)-1]
}

func orNew[T any](p **T) *T {
	if *p == nil {
		*p = new(T)
	}
	return *p
}

func chosen[T, Choice any](choice *Choice) *T {
	value := new(T)
	*choice = any(value).(Choice)
	return value
}
