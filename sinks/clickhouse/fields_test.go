package clickhouse

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// filler sets the fields of an event at random. It finds them by reflection, so
// that a field added to package event fails the test until it has a column.
type filler struct {
	*rand.Rand
	// omit is the percentage of fields that are left unset.
	omit int
}

func (f filler) fill(v reflect.Value, depth int) {
	if depth > 0 && f.IntN(100) < f.omit || depth > 8 || !v.CanSet() {
		return
	}
	address := []netip.Addr{netip.AddrFrom4([4]byte{10, 0, byte(f.Uint32()), byte(f.Uint32())}), netip.MustParseAddr("2001:db8::1")}[f.IntN(2)]
	switch p := v.Addr().Interface().(type) {
	case *netip.Addr:
		*p = address
	case *netip.Prefix:
		*p, _ = address.Prefix(f.IntN(33))
	case *event.Time:
		*p = event.Time(1_790_000_000_000_000 + f.Int64N(1e12))
	case *bgpparse.Family:
		*p = []bgpparse.Family{bgpparse.IPv6VPN, bgpparse.NewFamily(7, 9)}[f.IntN(2)]
	case *bgpparse.Detail:
		*p = &bgpparse.Opaque{Hex: []byte{1, 2}}
	default:
		f.fillKind(v, depth)
	}
}

func (f filler) fillKind(v reflect.Value, depth int) {
	switch {
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			f.fill(v.Field(i), depth+1)
		}
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(v.Elem(), depth+1)
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fallthrough
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			filler{f.Rand, 0}.fill(v.Index(i), depth+1)
		}
	case v.Kind() == reflect.String:
		v.SetString([]string{"it's \"a\\", "'); DROP TABLE route_events; --", "bad \xff\xfe byte", "nul \x00\n é ? $1 {a:String}", strings.Repeat("long ", 60)}[f.IntN(5)])
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.Kind() == reflect.Int: // An index.
		v.SetInt(f.Int64N(100))
	case v.CanInt():
		v.SetInt(-f.Int64N(1 << 40))
	case v.CanUint():
		v.SetUint(f.Uint64())
	case v.CanFloat():
		v.SetFloat(float64(f.IntN(100)) + 0.25)
	}
}

func everyBody() []event.Body {
	return []event.Body{
		new(event.Sequence), new(event.RouterUp), new(event.PeerUp), new(event.Route), new(event.Propagation), new(event.LinkDelay), new(event.Alert),
		new(event.Incident), new(event.EndOfRIB), new(event.Stats), new(event.Mirror), new(event.DecodeError), new(event.DataLoss), new(event.PeerDown), new(event.RouterDown),
	}
}

// flatten lists a JSON value's leaves by path. It leaves out those that one side
// omits and the other cannot; TestUnknownIsNotZero covers these.
func flatten(t *testing.T, path string, value json.RawMessage, leaves map[string]string) {
	t.Helper()
	var object map[string]json.RawMessage
	var list []json.RawMessage
	var text string
	switch {
	case json.Unmarshal(value, &object) == nil:
		for name, member := range object {
			flatten(t, path+"."+name, member, leaves)
		}
	case json.Unmarshal(value, &list) == nil:
		for i, element := range list {
			flatten(t, fmt.Sprint(path, ".", i), element, leaves)
		}
	case json.Unmarshal(value, &text) == nil:
		if strings.HasPrefix(text, "{") || strings.HasPrefix(text, "[") {
			flatten(t, path, json.RawMessage(text), leaves)
		} else if text != "" {
			leaves[path] = text
		}
	case string(value) != "0" && string(value) != "false":
		leaves[path] = string(value)
	}
}

func TestColumnsMatchTheJSON(t *testing.T) {
	if len(everyBody()) != len(event.Types()) || len(tableSpecs) != len(event.Types()) {
		t.Fatal("an event type has no table, or is not tested")
	}
	s := newStore(t)
	b := s.NewBatch()
	written := map[event.Type][]event.Event{}
	for msg := range 40 {
		f := filler{rand.New(rand.NewPCG(uint64(msg), 1)), []int{90, 0, 30, 60}[msg%4]}
		for i, body := range everyBody() {
			e := event.Event{Envelope: new(event.Envelope), Idx: f.Uint32(), Body: body}
			f.fill(reflect.ValueOf(e.Envelope).Elem(), 0)
			f.fill(reflect.ValueOf(body).Elem(), 0)
			if e.Msg, e.Received = uint64(msg), event.Time(1_790_000_000_000_000+f.Int64N(1e9)); !tableSpecs[i].hasPeer {
				e.Peer = nil
			}
			if e.Peer != nil {
				e.PeerKey = e.Key()
			}
			b.Add([]event.Event{e})
			written[body.Type()] = append(written[body.Type()], e)
		}
	}
	if rejected, err := b.Send(t.Context()); err != nil || rejected.Count > 0 {
		t.Fatal(rejected, err)
	}
	for kind, events := range written {
		rows, err := s.sql.Query("SELECT formatRow('JSONEachRow', *) FROM " + string(kind) + "_events ORDER BY msg" +
			" SETTINGS date_time_output_format = 'iso', output_format_json_quote_64bit_integers = 0")
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range events {
			var stored string
			if !rows.Next() || rows.Scan(&stored) != nil {
				t.Fatalf("%s %d is missing: %v", kind, e.Msg, rows.Err())
			}
			line, _ := e.MarshalJSON()
			got, want := map[string]string{".type": string(kind)}, map[string]string{}
			flatten(t, "", json.RawMessage(stored), got)
			flatten(t, "", line, want)
			for path := range want {
				if got[path] != want[path] {
					t.Errorf("%s %d%s is %q, want %q", kind, e.Msg, path, got[path], want[path])
				}
			}
			for path := range got {
				if want[path] == "" {
					t.Errorf("%s %d%s is %q, want nothing", kind, e.Msg, path, got[path])
				}
			}
		}
		rows.Close()
	}
	s.expect("SELECT DISTINCT isValidUTF8(concat(router, sys_descr, arrayStringConcat(info))) FROM router_up_events", "1")
}

func TestUnknownIsNotZero(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	c := story.connect("s1", "edge1", "10.0.0.1")
	zero := announce(event.AdjInPre, "10.0.0.0/8", 0)
	zero.MED, zero.LocalPref, zero.PathID, zero.AIGP = new(uint32), new(uint32), new(uint32), new(uint64)
	c.say(peer, zero).Seq = new(uint64)
	c.say(peer, withdraw(event.AdjInPre, "10.0.0.0/8"))
	c.say(peer, &event.Stats{Stats: []event.Stat{{Value: new(uint64)}, {}}})
	s.write(story.take())
	s.expect("SELECT action, seq, path_id, origin_asn, med, local_pref, aigp, router_time, times.export, aggregator.asn FROM route_events",
		"announce 0 0 0 0 0 0 NULL NULL NULL", "withdraw NULL NULL NULL NULL NULL NULL NULL NULL NULL")
	s.expect("SELECT stats.value FROM stats_events", "[0,NULL]")
}

// Dictionary keys take one, two or four bytes, and large batches go in several blocks.
func TestLargeDictionaries(t *testing.T) {
	s := newStore(t)
	for _, n := range []int{255, 256, 65535, 65536} {
		story := newStory()
		var routes []event.Body
		for i := range n {
			r := withdraw(event.AdjInPre, "10.0.0.0/8")
			r.RD = fmt.Sprint("1:", i)
			routes = append(routes, r)
		}
		story.connect(fmt.Sprint(n), "edge1", "10.0.0.1").say(neighbour("192.0.2.1", 64601), routes...)
		s.write(story.take())
	}
	s.expect("SELECT session, countIf(rd = concat('1:', toString(idx))) FROM route_events GROUP BY session", "255 255", "256 256", "65535 65535", "65536 65536")
}
