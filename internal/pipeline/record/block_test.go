package record

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"

	"github.com/klauspost/compress/s2"
)

// fill gives every field of v a value that is not zero and differs from the others.
func fill(v reflect.Value, n *uint8) {
	switch *n++; {
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field, n)
		}
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			fill(v.Index(i), n)
		}
	case v.Kind() == reflect.Slice:
		v.SetBytes([]byte{*n})
	case v.Kind() == reflect.String:
		v.SetString("text")
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(int64(*n))
	default:
		v.SetUint(uint64(*n))
	}
}

func sample() (*Writer, []Record) {
	var full Record
	fill(reflect.ValueOf(&full).Elem(), new(uint8))
	full.Msg, full.Legacy = 7, false
	records := []Record{full, {Msg: 8, Received: full.Received, Data: []byte("bare")}}
	var w Writer
	w.Reset(Session{ID: "s", Collector: "c", Router: "r", RouterIP: netip.MustParseAddr("192.0.2.1"), Started: 5}, 7)
	for i := range records {
		w.Add(&records[i])
	}
	w.Last = true
	return &w, records
}

// This fails if a field is added to a record and not to the block's layout.
func TestEveryFieldIsStored(t *testing.T) {
	w, records := sample()
	var r Reader
	if err := r.Open(w.AppendBlock(nil)); err != nil || r.Head != w.Head {
		t.Fatalf("head %+v, error %v", r.Head, err)
	}
	for _, want := range records {
		if !r.Next() || !reflect.DeepEqual(r.Record, want) {
			t.Errorf("got  %+v\nwant %+v", r.Record, want)
		}
	}
}

func TestALaterFormatIsRefused(t *testing.T) {
	w, _ := sample()
	block := w.AppendBlock(nil)
	_, body, _ := ParseHead(block)
	block[len(block)-len(body)-1] += 2
	if err := new(Reader).Open(block); err == nil {
		t.Error("a block of format 3 was opened")
	}
}

// FuzzBlock reads its input as the records of a block of either format. What can be
// read must read the same once it has been written again.
func FuzzBlock(f *testing.F) {
	w, _ := sample()
	f.Add(w.body, uint8(2), false)
	f.Add([]byte{0, 1, 1, 'x'}, uint8(1), true)
	f.Fuzz(func(t *testing.T, body []byte, count uint8, legacy bool) {
		head := appendNumbers(appendStrings(nil, "s", "", "", ""), 0, 0, uint64(count), 2-2*bit(legacy))
		var r, again Reader
		if err := r.Open(append(head, s2.Encode(nil, body)...)); err != nil {
			t.Fatal(err)
		}
		for r.Next() {
			var w Writer
			w.Add(&r.Record)
			if a, b := &r.Record, &again.Record; again.Open(w.AppendBlock(nil)) != nil || !again.Next() || a.Legacy != legacy ||
				a.Reading != b.Reading || !bytes.Equal(a.Data, b.Data) || !bytes.Equal(a.Judgement, b.Judgement) {
				t.Fatalf("%+v became %+v", a, b)
			}
		}
	})
}
