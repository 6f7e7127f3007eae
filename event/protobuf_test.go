package event_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/seeds"
)

// inventor makes events with random values. It finds their fields by
// reflection, so a field that is added to any event is tested from then on.
type inventor struct {
	*rand.Rand
	// full gives every field a value that is not zero. Otherwise many are zero or empty.
	full bool
	// within counts the struct types that are being filled, to end recursion.
	within map[reflect.Type]int
}

func newInventor(seed uint64, full bool) *inventor {
	return &inventor{Rand: rand.New(rand.NewPCG(seed, 1)), full: full, within: map[reflect.Type]int{}}
}

func (in *inventor) address() netip.Addr {
	octets := make([]byte, 4+12*in.IntN(2))
	for i := range octets {
		octets[i] = byte(in.Uint32())
	}
	a, _ := netip.AddrFromSlice(octets)
	if a.Is4() && !in.full && in.IntN(10) == 0 {
		return netip.AddrFrom16(a.As16())
	}
	return a
}

func (in *inventor) family() bgpparse.Family {
	families := append(bgpparse.AllFamilies.List(), bgpparse.NewFamily(999, 9))
	return families[in.IntN(len(families))]
}

func (in *inventor) fill(v reflect.Value) {
	if !in.full && v.Kind() != reflect.Struct && in.IntN(3) == 0 {
		return
	}
	switch p := v.Addr().Interface().(type) {
	case *netip.Addr:
		if in.full || in.IntN(3) > 0 {
			*p = in.address()
		}
	case *netip.Prefix:
		if a := in.address(); in.full || in.IntN(3) > 0 {
			*p = netip.PrefixFrom(a, in.IntN(a.BitLen()+1))
		}
	case *bgpparse.Family:
		*p = in.family()
	case *event.Time:
		*p = event.Time(1 + in.Int64N(4e15))
	default:
		in.fillKind(v)
	}
}

func (in *inventor) fillKind(v reflect.Value) {
	switch kind := v.Kind(); {
	case kind == reflect.Pointer && in.within[v.Type().Elem()] < 2:
		v.Set(reflect.New(v.Type().Elem()))
		in.fill(v.Elem())
	case kind == reflect.Slice && in.within[v.Type().Elem()] < 2:
		n := 2
		if !in.full {
			n = in.IntN(3)
		}
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		for i := range n {
			if a, ok := v.Index(i).Addr().Interface().(*netip.Addr); ok { // No list has holes.
				*a = in.address()
			} else {
				in.fill(v.Index(i))
			}
		}
	case kind == reflect.Array:
		for i := range v.Len() {
			in.fill(v.Index(i))
		}
	case kind == reflect.Struct:
		in.within[v.Type()]++
		for field, value := range v.Fields() {
			if field.IsExported() {
				in.fill(value)
			}
		}
		in.within[v.Type()]--
		if nlri, family := v.FieldByName("NLRI"), v.FieldByName("Family"); nlri.IsValid() && (in.full || in.IntN(2) == 0) {
			detail := reflect.ValueOf(bgpparse.NewDetail(family.Interface().(bgpparse.Family)))
			in.fill(detail.Elem())
			nlri.Set(detail)
		}
	case kind == reflect.String:
		texts := []string{"a", "é\"\n\x00", "bad \xff\xfe bytes", strings.Repeat("long ", 40)}
		v.SetString(fmt.Sprint(texts[in.IntN(len(texts))], in.IntN(1000)))
	case kind == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(int64(in.Uint64())>>in.IntN(64) | 1)
	case v.CanUint():
		v.SetUint(in.Uint64()>>in.IntN(64) | 1)
	case v.CanFloat():
		v.SetFloat(in.NormFloat64())
	}
}

func (in *inventor) envelope() *event.Envelope {
	v := new(event.Envelope)
	in.fill(reflect.ValueOf(v).Elem())
	return v
}

func (in *inventor) body(t testing.TB, kind event.Type) event.Body {
	var e event.Event
	if err := json.Unmarshal(fmt.Appendf(nil, `{"type":%q}`, kind), &e); err != nil {
		t.Fatal(err)
	}
	in.fill(reflect.ValueOf(e.Body).Elem())
	return e.Body
}

// message returns the events of one BMP message. As in real ones, neighbours
// often share their envelope, view and attributes, and a filter may leave gaps.
func (in *inventor) message(t testing.TB) (events []event.Event) {
	e, types := event.Event{Envelope: in.envelope()}, event.Types()
	var last *event.Route
	for range 1 + in.IntN(12) {
		if in.IntN(8) == 0 {
			other := in.envelope()
			other.Session, other.Msg = e.Session, e.Msg
			e.Envelope = other
		}
		if e.Body = in.body(t, types[in.IntN(len(types))]); in.IntN(4) > 0 {
			r := in.body(t, event.TypeRoute).(*event.Route)
			if last != nil && in.IntN(4) > 0 {
				r.Action, r.RIB, r.Family, r.Filtered, r.NLRI = last.Action, last.RIB, last.Family, last.Filtered, nil
			}
			if last != nil && in.IntN(4) > 0 {
				r.Attributes = last.Attributes
			}
			e.Body, last = r, r
		}
		events = append(events, e)
		e.Idx += 1 + uint32(in.IntN(8)/7)
	}
	return events
}

// fullEvents has every field of every event type, and of every kind of NLRI.
func fullEvents(t testing.TB) (events []event.Event) {
	in := newInventor(1, true)
	for _, kind := range event.Types() {
		events = append(events, event.Event{Envelope: in.envelope(), Idx: 3, Body: in.body(t, kind)})
	}
	for _, family := range append(bgpparse.AllFamilies.List(), 0) {
		r := in.body(t, event.TypeRoute).(*event.Route)
		r.Family, r.NLRI = family, bgpparse.NewDetail(family)
		in.fill(reflect.ValueOf(r.NLRI).Elem())
		events = append(events, event.Event{Envelope: in.envelope(), Body: r})
	}
	return events
}

func toRecords(events []event.Event, limit int) (records [][]byte) {
	for len(events) > 0 {
		record, n := event.AppendProtobuf(nil, events, limit)
		records, events = append(records, record), events[n:]
	}
	return records
}

func fromRecords(t testing.TB, records [][]byte) (events []event.Event) {
	t.Helper()
	for _, record := range records {
		decoded, err := event.Decode(event.FormatProtobuf, record)
		if err != nil {
			t.Fatal(err)
		}
		events = append(events, decoded...)
	}
	return events
}

// jsonLines spells the replacement character in one way. encoding/json escapes
// it only where it stands for a bad byte.
func jsonLines(events []event.Event) string {
	return strings.ReplaceAll(string(new(event.Encoder).AppendLines(nil, events)), `\ufffd`, "\ufffd")
}

func expectSameJSON(t testing.TB, got, want []event.Event) {
	t.Helper()
	a, b := jsonLines(got), jsonLines(want)
	if a == b {
		return
	}
	i := 0
	for i < min(len(a), len(b)) && a[i] == b[i] {
		i++
	}
	from := max(0, i-80)
	t.Errorf("the events differ at byte %d; is the field in events.proto?\n got …%.200s\nwant …%.200s", i, a[from:], b[from:])
}

func TestProtobufCarriesEveryField(t *testing.T) {
	for _, e := range fullEvents(t) {
		events := []event.Event{e}
		expectSameJSON(t, fromRecords(t, toRecords(events, math.MaxInt)), events)
	}
}

func TestProtobufCarriesSeededMessages(t *testing.T) {
	for _, seed := range seeds.List(t, 300) {
		if t.Failed() {
			break
		}
		in := newInventor(seed, false)
		events := append(in.message(t), in.message(t)...)
		for _, limit := range []int{math.MaxInt, 3000, 0} {
			records := toRecords(events, limit)
			if expectSameJSON(t, fromRecords(t, records), events); limit == 0 && len(records) != len(events) {
				t.Errorf("seed %d: %d events are in %d records", seed, len(events), len(records))
			}
		}
	}
}

func plainUpdate(routes int) []event.Event {
	address := netip.MustParseAddr("192.0.2.1")
	envelope := &event.Envelope{
		Collector: "collector-1", Session: "the-session", Router: "edge1", RouterIP: address, Msg: 7, Received: 1.7e15,
		Peer: &event.Peer{PeerType: "global", PeerIP: address, PeerID: address, PeerASN: 64500, PeerKey: "0123456789abcdef"},
	}
	attributes := &event.Attributes{Origin: "incomplete", ASPath: []uint32{64500, 64501}, Communities: []bgpparse.Community{1, 2}}
	events := make([]event.Event, routes)
	for i := range events {
		key := event.RouteKey{RIB: event.AdjInPre, Family: bgpparse.IPv4Unicast, Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i)}), 24)}
		events[i] = event.Event{Envelope: envelope, Idx: uint32(i), Body: &event.Route{Action: event.Announce, RouteKey: key, Attributes: attributes}}
	}
	return events
}

func TestProtobufWritesSharedPartsOnce(t *testing.T) {
	events := plainUpdate(1000)
	var record []byte
	if allocs := testing.AllocsPerRun(10, func() { record, _ = event.AppendProtobuf(record[:0], events, math.MaxInt) }); allocs > 0 {
		t.Errorf("%v allocations", allocs)
	}
	events[500].Body = &event.Alert{Kind: "wrong-origin"}
	record, taken := event.AppendProtobuf(nil, events, math.MaxInt)
	if taken != len(events) || bytes.Count(record, []byte("the-session")) != 1 || bytes.Count(record, []byte("incomplete")) != 1 {
		t.Errorf("%d events in %q", taken, record)
	}

	// A prefix takes 12 bytes, and a record ends with the one that reaches the limit.
	records := toRecords(events, 1000)
	for _, record := range records[:len(records)-1] {
		if len(record) < 1000 || len(record) > 1100 {
			t.Errorf("a record has %d bytes", len(record))
		}
	}
	expectSameJSON(t, fromRecords(t, records), events)
}

func TestProtobufOfALaterRelease(t *testing.T) {
	const (
		envelope = "\x0a\x05" + "\x48\x03" + "\x98\x06\x01"             // msg 3, and field 99
		entry    = "\x1a\x0c" + "\x0a\x07novelty" + "\x9a\x06\x00"      // with its body in field 99
		extra    = "\x9d\x06abcd" + "\x99\x06abcdefgh" + "\x9a\x06\x00" // field 99 in the other wire types
	)
	events, err := event.Decode(event.FormatProtobuf, []byte(entry+extra+envelope))
	if err != nil || len(events) != 1 || events[0].Body.Type() != "novelty" || events[0].Msg != 3 {
		t.Errorf("got %+v, %v", events, err)
	}
}

// Consumers have compiled these fields into their programs. Add to the list at each release.
func TestProtobufKeepsItsReleasedFields(t *testing.T) {
	text, err := os.ReadFile("events.proto")
	released, listErr := os.ReadFile("testdata/protobuf_fields.txt")
	if err != nil || listErr != nil || len(released) == 0 {
		t.Fatal(err, listErr)
	}
	present, message := map[string]bool{}, ""
	for line := range strings.Lines(string(text)) {
		if name, ok := strings.CutPrefix(line, "message "); ok {
			message = strings.Fields(name)[0]
		}
		present[message+": "+strings.TrimSpace(line)] = true
	}
	for line := range strings.Lines(string(released)) {
		if !present[strings.TrimSpace(line)] {
			t.Errorf("events.proto no longer has %s", line)
		}
	}
}

func TestBadProtobufIsExplained(t *testing.T) {
	field := func(tag string, content string) string { return tag + string(rune(len(content))) + content }
	const envelope = "\x0a\x00"
	routes := func(content string) string {
		return envelope + field("\x1a", field("\x0a", "route")+field("\x22", content))
	}
	for cause, record := range map[string]string{
		"no envelope":                       "",
		"cut short":                         "\x0a\x05ab",
		"the number 0":                      "\x00\x00",
		"wire type 3":                       `{"type":"route"}`,
		"msg: wire type 2":                  field("\x0a", "\x4a\x00"),
		"router_ip: an address cannot":      field("\x0a", field("\x22", "abc")),
		"event 0: it has no type":           envelope + "\x1a\x00",
		"no attributes with index 0":        routes("\x28\x00"),
		"97.98.99.100/33 is not a prefix":   routes(field("\x32", field("\x0a", "\x08\x21"+field("\x12", "abcd")))),
		"path_id: 4294967296 is out of":     routes(field("\x32", "\x18\x80\x80\x80\x80\x10")),
		"unknown address family":            routes(field("\x1a", "ipv9")),
		"its body is that of a router_down": envelope + field("\x1a", field("\x0a", "stats")+"\x32\x00"),
		"event 0: it has no routes":         envelope + field("\x1a", field("\x0a", "route")),
	} {
		if _, err := event.Decode(event.FormatProtobuf, []byte(record)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	if _, err := event.Decode("avro", nil); err == nil || !strings.Contains(err.Error(), `"avro"`) {
		t.Errorf("got %v", err)
	}

	events := plainUpdate(1)
	for a, depth := events[0].Body.(*event.Route).Attributes, 0; depth < 60; a, depth = &a.AttrSet.Attributes, depth+1 {
		a.AttrSet = &event.AttrSet{ASN: 1}
	}
	if _, err := event.Decode(event.FormatProtobuf, toRecords(events, 0)[0]); err == nil || !strings.Contains(err.Error(), "too deeply") {
		t.Errorf("got %v", err)
	}
}

func fixtureEvents(t testing.TB) (events []event.Event) {
	paths, _ := filepath.Glob("../fixtures/*.jsonl")
	for _, path := range paths {
		lines, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for line := range bytes.Lines(lines) {
			decoded, err := event.Decode("", line)
			if err != nil {
				t.Fatalf("%s: %v", path, err)
			}
			events = append(events, decoded...)
		}
	}
	if len(events) < 100 {
		t.Fatalf("the fixtures have only %d events", len(events))
	}
	return events
}

func TestProtobufCarriesTheFixtures(t *testing.T) {
	events := fixtureEvents(t)
	expectSameJSON(t, fromRecords(t, toRecords(events, math.MaxInt)), events)
}

// Whatever the decoder accepts has JSON, and survives being written and read again.
func FuzzDecodeProtobuf(f *testing.F) {
	for _, record := range toRecords(append(fixtureEvents(f), plainUpdate(3)...), math.MaxInt) {
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		events, err := event.Decode(event.FormatProtobuf, record)
		if err != nil {
			return
		}
		for line := range strings.Lines(jsonLines(events)) {
			if !json.Valid([]byte(line)) {
				t.Fatalf("not JSON: %s", line)
			}
		}
		expectSameJSON(t, fromRecords(t, toRecords(events, math.MaxInt)), events)
	})
}

func BenchmarkProtobuf(b *testing.B) {
	events := plainUpdate(4)
	record := toRecords(events, math.MaxInt)[0]
	b.Run("encode", func(b *testing.B) {
		for b.Loop() {
			record, _ = event.AppendProtobuf(record[:0], events, math.MaxInt)
		}
	})
	b.Run("decode", func(b *testing.B) {
		for b.Loop() {
			if _, err := event.Decode(event.FormatProtobuf, record); err != nil {
				b.Fatal(err)
			}
		}
	})
}
