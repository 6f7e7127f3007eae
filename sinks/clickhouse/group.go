package clickhouse

import (
	"encoding/hex"
	"encoding/json"
	"net/netip"

	"bmpcollector/event"
	"bmpcollector/internal/text/render"
)

var (
	boolType   = scalar("Bool", 1)
	uint8Type  = scalar("UInt8", 1)
	uint16Type = scalar("UInt16", 2)
	uint32Type = scalar("UInt32", 4)
	uint64Type = scalar("UInt64", 8)
	timeType   = scalar("DateTime64(6, 'UTC')", 8)
	stringType = scalar("String", 1)
	wordType   = &shape{name: "LowCardinality(String)", dictionary: true}

	maybeUint8   = nullable(uint8Type)
	maybeUint16  = nullable(uint16Type)
	maybeUint32  = nullable(uint32Type)
	maybeUint64  = nullable(uint64Type)
	maybeInt64   = nullable(scalar("Int64", 8))
	maybeFloat64 = nullable(scalar("Float64", 8))
	maybeTime    = nullable(timeType)

	uint32List = arrayOf(uint32Type)
	stringList = arrayOf(stringType)
)

// group is the columns whose values change together, such as the attributes
// that the routes of one UPDATE share. One set of values is an item.
//
// The code that writes an item also defines the columns: it must name the same
// ones in the same order every time.
type group struct {
	columns []*column
	cursor  int
	starts  []uint32 // bytes, as it was before each item
	// bytes counts the values, and overhead the rest of the memory in use.
	bytes, overhead int
	scratch         []byte
}

// next starts an item and returns its number.
func (g *group) next() uint32 {
	g.cursor = 0
	g.starts = append(g.starts, uint32(g.bytes))
	g.overhead += 4
	return uint32(len(g.starts) - 1)
}

func (g *group) sizeOf(item uint32) int {
	if int(item)+1 < len(g.starts) {
		return int(g.starts[item+1] - g.starts[item])
	}
	return g.bytes - int(g.starts[item])
}

func (g *group) reset() {
	g.starts, g.bytes, g.overhead = emptied(g.starts), 0, 0
	for _, c := range g.columns {
		c.reset()
	}
}

func (g *group) column(name string, s *shape) *column {
	if g.cursor == len(g.columns) {
		g.define(name, s)
	}
	g.cursor++
	return g.columns[g.cursor-1]
}

func (g *group) define(name string, s *shape) {
	c := &column{name: name, shape: s, group: g, streams: make([]stream, len(s.blanks))}
	if s.dictionary {
		c.keys = map[string]uint32{}
	}
	g.columns = append(g.columns, c)
}

// The methods below write one column of the current item. They leave out a
// value that is the column's default, and a column without values is not sent.

func (g *group) number(name string, s *shape, n uint64) {
	if c := g.column(name, s); n != 0 {
		c.begin().number(n)
	}
}

func (g *group) flag(name string, set bool) {
	if c := g.column(name, boolType); set {
		c.begin().flag(true)
	}
}

// nonZero writes a nullable number for which 0 means unknown.
func (g *group) nonZero(name string, s *shape, n uint64) {
	if c := g.column(name, s); n != 0 {
		c.begin().maybe(n, true)
	}
}

type integer interface {
	uint8 | uint16 | uint32 | uint64 | int | int64
}

func optional[T integer](g *group, name string, s *shape, n *T) {
	if c := g.column(name, s); n != nil {
		c.begin().maybe(uint64(*n), true)
	}
}

func (g *group) text(name, s string) {
	if c := g.column(name, stringType); s != "" {
		c.begin().text(s)
	}
}

func (g *group) word(name, s string) {
	if c := g.column(name, wordType); s != "" {
		putWord(c.begin(), s)
	}
}

func (g *group) address(name string, a netip.Addr) {
	if c := g.column(name, wordType); a.IsValid() {
		putWord(c.begin(), g.addressText(a))
	}
}

func (g *group) hex(name string, value []byte) {
	if c := g.column(name, stringType); len(value) > 0 {
		putString(c.begin(), g.hexText(value))
	}
}

func (g *group) texts(name string, list []string) {
	c := g.list(name, stringList, len(list))
	for _, s := range list {
		c.element().text(s)
	}
}

func (g *group) numbers(name string, list []uint32) {
	c := g.list(name, uint32List, len(list))
	for _, n := range list {
		c.element().number(uint64(n))
	}
}

// list returns an array column that is ready for its elements.
func (g *group) list(name string, s *shape, elements int) *column {
	c := g.column(name, s)
	if elements > 0 {
		c.begin()
	}
	return c
}

// nested writes, as JSON, a value whose fields depend on the kind of route.
func nested[T any](g *group, name string, value T, present bool) {
	if c := g.column(name, stringType); present {
		// Only a float that is not finite fails, and parsers return none.
		text, _ := json.Marshal(value)
		putString(c.begin(), text)
	}
}

// The results of addressText and hexText last until the next call of either.

func (g *group) addressText(a netip.Addr) []byte {
	if !a.IsValid() {
		return nil
	}
	g.scratch = render.Addr(g.scratch[:0], a)
	return g.scratch
}

func (g *group) hexText(value []byte) []byte {
	g.scratch = hex.AppendEncode(g.scratch[:0], value)
	return g.scratch
}

func known[T integer](n *T) (uint64, bool) {
	if n == nil {
		return 0, false
	}
	return uint64(*n), true
}

func knownTime(t event.Time) (uint64, bool) { return uint64(t), t != 0 }
