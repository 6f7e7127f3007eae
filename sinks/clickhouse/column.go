package clickhouse

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"

	"github.com/ClickHouse/ch-go/proto"
)

// shape is a ClickHouse type and its layout in the native format.
type shape struct {
	name string
	// blanks has an entry for each stream of the type: what stands for an absent
	// value. Its length is also the width of a number.
	blanks            [][]byte
	array, dictionary bool
}

func scalar(name string, width int) *shape {
	return &shape{name: name, blanks: [][]byte{make([]byte, width)}}
}

func nullable(s *shape) *shape {
	return &shape{name: "Nullable(" + s.name + ")", blanks: [][]byte{{1}, s.blanks[0]}}
}

func arrayOf(s *shape) *shape {
	return &shape{name: "Array(" + s.name + ")", blanks: s.blanks, array: true}
}

type field struct {
	name  string
	shape *shape
}

func tupleOf(fields ...field) *shape {
	var tuple shape
	var names []string
	for _, f := range fields {
		names = append(names, "`"+f.name+"` "+f.shape.name)
		tuple.blanks = append(tuple.blanks, f.shape.blanks...)
	}
	tuple.name = "Tuple(" + strings.Join(names, ", ") + ")"
	return &tuple
}

// column holds one column's values, already in the native format, so that any
// choice of them can be sent, each any number of times, by copying. ch-go's own
// columns can do neither. An item that was never set takes no room.
type column struct {
	name    string
	shape   *shape
	group   *group
	used    bool
	streams []stream
	cursor  int // the stream that the next value goes to
	// numbers holds each item's length in an array, or its key in a dictionary.
	numbers []uint32

	keys     map[string]uint32
	words    []byte // the dictionary, less its first entry, which is ""
	lastWord []byte
	lastKey  uint32
}

// stream is one of the runs of bytes that make up a column: a null map, say,
// or one field of a tuple.
type stream struct {
	data   []byte
	starts []uint32 // by item
}

// begin starts the value of the group's current item.
func (c *column) begin() *column {
	items := len(c.group.starts)
	c.used, c.cursor = true, 0
	for i := range c.streams {
		s := &c.streams[i]
		for len(s.starts) < items {
			s.starts = append(s.starts, uint32(len(s.data)))
			c.group.overhead += 4
		}
	}
	for (c.shape.array || c.shape.dictionary) && len(c.numbers) < items {
		c.numbers = append(c.numbers, 0)
		c.group.overhead += 4
	}
	return c
}

// element starts the next element of an array.
func (c *column) element() *column {
	c.numbers[len(c.numbers)-1]++
	c.cursor = 0
	return c
}

func (c *column) number(n uint64) *column {
	s, width := &c.streams[c.cursor], len(c.shape.blanks[c.cursor])
	s.data = binary.LittleEndian.AppendUint64(s.data, n)[:len(s.data)+width]
	c.group.bytes += width
	c.cursor++
	return c
}

func (c *column) flag(set bool) *column {
	if set {
		return c.number(1)
	}
	return c.number(0)
}

// maybe writes a nullable number.
func (c *column) maybe(n uint64, known bool) *column { return c.flag(!known).number(n) }

func (c *column) text(s string) *column { return putString(c, validText(s)) }

// putString writes text that is known to be valid.
func putString[T string | []byte](c *column, text T) *column {
	s := &c.streams[c.cursor]
	s.data = append(binary.AppendUvarint(s.data, uint64(len(text))), text...)
	c.group.bytes += len(text) + 1
	c.cursor++
	return c
}

// putWord writes to a dictionary column.
func putWord[T string | []byte](c *column, word T) {
	if string(word) != string(c.lastWord) {
		c.lastWord = append(c.lastWord[:0], word...)
		c.lastKey = c.keys[string(c.lastWord)]
		if c.lastKey == 0 {
			added := string(word)
			c.lastKey = uint32(len(c.keys) + 1)
			c.keys[added] = c.lastKey
			added = validText(added)
			c.words = append(binary.AppendUvarint(c.words, uint64(len(added))), added...)
			const mapEntry = 48
			c.group.overhead += 2*len(added) + mapEntry
		}
	}
	c.numbers[len(c.numbers)-1] = c.lastKey
}

// validText replaces each byte that is not UTF-8, as the events' JSON does.
// ClickHouse would store it, but many of its clients cannot show it.
func validText(s string) string {
	if utf8.ValidString(s) {
		return s
	}
	return string([]rune(s))
}

func (c *column) reset() {
	c.used, c.lastWord = false, c.lastWord[:0]
	c.numbers, c.words = emptied(c.numbers), emptied(c.words)
	clear(c.keys)
	for i := range c.streams {
		s := &c.streams[i]
		s.data, s.starts = emptied(s.data), emptied(s.starts)
	}
}

// emptied keeps s for reuse, unless it is large and was hardly used: otherwise
// every column would stay as large as it has ever been.
func emptied[T any](s []T) []T {
	if cap(s) > 1<<14 && len(s) < cap(s)/8 {
		return nil
	}
	return s[:0]
}

// selection presents some of a column's items to ch-go as a column of rows.
type selection struct {
	*column
	items *[]uint32
}

func (s selection) Type() proto.ColumnType      { return proto.ColumnType(s.shape.name) }
func (s selection) Rows() int                   { return len(*s.items) }
func (s selection) WriteColumn(w *proto.Writer) { w.ChainBuffer(s.EncodeColumn) }

func (s selection) EncodeState(b *proto.Buffer) {
	if s.shape.dictionary {
		const serializationVersion = 1
		b.PutUInt64(serializationVersion)
	}
}

func (s selection) EncodeColumn(b *proto.Buffer) {
	if s.shape.dictionary {
		s.encodeDictionary(b)
		return
	}
	if s.shape.array {
		var offset uint64
		for _, item := range *s.items {
			offset += uint64(s.numberOf(item))
			b.Buf = binary.LittleEndian.AppendUint64(b.Buf, offset)
		}
	}
	for i := range s.streams {
		var blank []byte
		if !s.shape.array {
			blank = s.shape.blanks[i]
		}
		b.Buf = s.streams[i].gather(b.Buf, *s.items, blank)
	}
}

func (s selection) encodeDictionary(b *proto.Buffer) {
	const ownDictionary = 1<<9 | 1<<10
	key := proto.KeyUInt8
	if len(s.keys) > 0xFFFF {
		key = proto.KeyUInt32
	} else if len(s.keys) > 0xFF {
		key = proto.KeyUInt16
	}
	b.PutUInt64(ownDictionary | uint64(key))
	b.PutUInt64(uint64(len(s.keys) + 1))
	b.PutString("")
	b.PutRaw(s.words)
	b.PutUInt64(uint64(len(*s.items)))
	out, width := b.Buf, 1<<key
	for _, item := range *s.items {
		out = binary.LittleEndian.AppendUint32(out, s.numberOf(item))[:len(out)+width]
	}
	b.Buf = out
}

func (c *column) numberOf(item uint32) uint32 {
	if int(item) < len(c.numbers) {
		return c.numbers[item]
	}
	return 0
}

func (s *stream) gather(dst []byte, items []uint32, blank []byte) []byte {
	for _, item := range items {
		var value []byte
		if next := int(item) + 1; next < len(s.starts) {
			value = s.data[s.starts[item]:s.starts[next]]
		} else if next == len(s.starts) {
			value = s.data[s.starts[item]:]
		}
		if len(value) == 0 {
			value = blank
		}
		dst = append(dst, value...)
	}
	return dst
}
