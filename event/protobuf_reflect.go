package event

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"

	"bmpcollector/bgpparse"
)

// This file writes and reads any message of the schema by reflection.

// putMessage writes value, a pointer to a struct of the schema, unless it is nil.
func putMessage[T any](b []byte, number int, value *T) []byte {
	if value == nil {
		return b
	}
	v := reflect.ValueOf(value).Elem()
	b, start := openField(b, number)
	return closeField(schema().bound[v.Type().Name()].put(b, v), start)
}

func putMessages[T any](b []byte, number int, list []T) []byte {
	for i := range list {
		b = putMessage(b, number, &list[i])
	}
	return b
}

// putChoice writes the field that belongs to the type of value, a pointer.
func (m *protoMessage) putChoice(b []byte, value reflect.Value) []byte {
	if f := m.choice(value.Type()); f != nil {
		return f.putValue(b, value.Elem())
	}
	return b
}

// put writes the fields of v, which must be addressable.
func (m *protoMessage) put(b []byte, v reflect.Value) []byte {
	if v.Kind() == reflect.Interface {
		return m.putChoice(b, v.Elem())
	}
	for i := range m.fields {
		f := &m.fields[i]
		switch value := v.FieldByIndex(f.index); {
		case value.IsZero():
		case !f.repeated:
			b = f.putValue(b, reflect.Indirect(value))
		case f.wire() == wireBytes:
			for i := range value.Len() {
				b = f.putValue(b, value.Index(i))
			}
		case value.Len() > 0:
			var start int
			b, start = openField(b, f.number)
			for i := range value.Len() {
				b = f.putNumber(b, value.Index(i))
			}
			b = closeField(b, start)
		}
	}
	return b
}

func (f *protoField) putValue(b []byte, v reflect.Value) []byte {
	if wire := f.wire(); wire != wireBytes {
		return f.putNumber(putTag(b, f.number, wire), v)
	}
	if f.message != nil {
		b, start := openField(b, f.number)
		return closeField(f.message.put(b, v), start)
	}
	switch p := v.Addr().Interface().(type) {
	case *netip.Addr:
		return putAddr(b, f.number, *p)
	case *netip.Prefix:
		return putPrefix(b, f.number, *p)
	case *bgpparse.Family:
		return putText(b, f.number, p.String())
	case *bgpparse.LargeCommunity:
		return putLargeCommunity(b, f.number, *p)
	case *[]uint32:
		return putASPath(b, f.number, *p)
	}
	if v.Kind() == reflect.String {
		return putText(b, f.number, v.String())
	}
	return putBytes(b, f.number, v.Bytes())
}

func (f *protoField) putNumber(b []byte, v reflect.Value) []byte {
	switch f.kind {
	case "bool":
		if v.Bool() {
			return append(b, 1)
		}
		return append(b, 0)
	case "sint64":
		return binary.AppendVarint(b, v.Int())
	case "sfixed64":
		return binary.LittleEndian.AppendUint64(b, uint64(v.Int()))
	case "double":
		return binary.LittleEndian.AppendUint64(b, math.Float64bits(v.Float()))
	case "fixed32":
		return binary.LittleEndian.AppendUint32(b, uint32(v.Uint()))
	}
	return binary.AppendUvarint(b, v.Uint())
}

// maxDepth is how deep messages may nest, as in Google's libraries.
const maxDepth = 100

// read fills v from the fields in b, and skips those that it does not know.
func (m *protoMessage) read(b []byte, v reflect.Value, depth int) error {
	if depth > maxDepth {
		return errors.New("messages are nested too deeply")
	}
	return eachField(b, func(w wireField) error {
		f := m.field(w.number)
		if f == nil {
			return nil
		}
		var target reflect.Value
		if v.Kind() == reflect.Interface {
			target = reflect.New(f.goType.Elem())
			v.Set(target)
		} else {
			target = v.FieldByIndex(f.index)
		}
		if err := f.read(w, target, depth); err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		return nil
	})
}

// read sets v or, if the field is repeated, appends to it.
func (f *protoField) read(w wireField, v reflect.Value, depth int) (err error) {
	if !f.repeated {
		if v.Kind() == reflect.Pointer && v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		return f.readValue(w, reflect.Indirect(v), depth)
	}
	add := func(w wireField) error {
		v.Grow(1)
		v.SetLen(v.Len() + 1)
		return f.readValue(w, v.Index(v.Len()-1), depth)
	}
	if w.wire != wireBytes || f.wire() == wireBytes {
		return add(w)
	}
	for packed := w.data; len(packed) > 0 && err == nil; {
		if w, packed, err = cutValue(packed, f.wire()); err == nil {
			err = add(w)
		}
	}
	return err
}

func (f *protoField) readValue(w wireField, v reflect.Value, depth int) error {
	switch {
	case w.wire != f.wire():
		return fmt.Errorf("wire type %d cannot hold a %s", w.wire, f.kind)
	case w.wire != wireBytes:
		return f.readNumber(w.n, v)
	case f.message != nil:
		return f.message.read(w.data, v, depth+1)
	}
	switch p := v.Addr().Interface().(type) {
	case *netip.Addr:
		if f.repeated && len(w.data) == 0 { // No bytes mean no address, which a list cannot hold.
			return errors.New("an address is empty")
		}
		return readAddr(w.data, p)
	case *netip.Prefix:
		return readPrefix(w.data, p)
	case *bgpparse.Family:
		return p.UnmarshalText(w.data)
	case *bgpparse.LargeCommunity:
		return readLargeCommunity(w.data, p)
	case *[]uint32:
		return readASPath(w.data, p)
	}
	if v.Kind() == reflect.String {
		v.SetString(string(w.data))
	} else {
		v.SetBytes(append([]byte(nil), w.data...))
	}
	return nil
}

func (f *protoField) readNumber(n uint64, v reflect.Value) error {
	switch f.kind {
	case "bool":
		v.SetBool(n != 0)
	case "sint64":
		v.SetInt(int64(n>>1) ^ -int64(n&1))
	case "sfixed64":
		v.SetInt(int64(n))
	case "double":
		number := math.Float64frombits(n)
		if math.IsNaN(number) || math.IsInf(number, 0) { // The event would have no JSON.
			return fmt.Errorf("%v is not a finite number", number)
		}
		v.SetFloat(number)
	default:
		if v.OverflowUint(n) {
			return fmt.Errorf("%d is out of range", n)
		}
		v.SetUint(n)
	}
	return nil
}
