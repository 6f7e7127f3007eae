package rib

import (
	"encoding/binary"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// fill gives v a value that is not zero. Nested structures, which are stored as
// JSON, need only be present.
func fill(v reflect.Value) {
	switch v.Interface().(type) {
	case netip.Addr:
		v.Set(reflect.ValueOf(netip.MustParseAddr("2001:db8::1")))
		return
	case netip.Prefix:
		v.Set(reflect.ValueOf(netip.MustParsePrefix("192.0.2.0/24")))
		return
	}
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(true)
	case reflect.String:
		v.SetString("text")
	case reflect.Int64:
		v.SetInt(-77)
	case reflect.Uint8, reflect.Uint32, reflect.Uint64:
		v.SetUint(200)
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fill(v.Index(0))
		fill(v.Index(1))
	case reflect.Array:
		fill(v.Index(1))
	case reflect.Interface:
		v.Set(reflect.ValueOf(&bgpparse.EVPNRoute{RouteType: 2}))
	case reflect.Struct:
		if v.Type() == reflect.TypeFor[event.Times]() || v.Type() == reflect.TypeFor[bgpparse.Aggregator]() {
			for i := range v.NumField() {
				fill(v.Field(i))
			}
		}
	}
}

func comesBack(t *testing.T, e event.Event) {
	t.Helper()
	r := New(Options{})
	r.Apply(e)
	for _, where := range []func(*event.Event) bool{nil, func(candidate *event.Event) bool { return jsonOf(*candidate) == jsonOf(e) }} {
		if got := sortedJSON(slices.Collect(r.Routes(t.Context(), Query{Where: where}))); !slices.Equal(got, []string{jsonOf(e)}) {
			t.Errorf("got  %v\nwant %s", got, jsonOf(e))
		}
	}
}

// A field that is added to a route event fails this test until it is packed.
func TestEveryFieldComesBack(t *testing.T) {
	for _, kind := range []reflect.Type{reflect.TypeFor[event.Envelope](), reflect.TypeFor[event.Route]()} {
		for _, field := range reflect.VisibleFields(kind) {
			if field.Anonymous || field.Name == "Action" || field.Name == "Family" {
				continue
			}
			v, r := &event.Envelope{Peer: new(event.Peer)}, &event.Route{Action: event.Announce, Attributes: new(event.Attributes)}
			r.Family = bgpparse.EVPN
			owner := reflect.ValueOf(v).Elem()
			if kind != owner.Type() {
				owner = reflect.ValueOf(r).Elem()
			}
			value := owner.FieldByIndex(field.Index)
			if fill(value); value.IsZero() {
				t.Fatalf("fill cannot set %s", field.Name)
			}
			comesBack(t, event.Event{Envelope: v, Idx: 3, Body: r})
		}
	}
}

func TestTheRoutesOfTheFixturesComeBack(t *testing.T) {
	paths, _ := filepath.Glob("../fixtures/*.jsonl")
	count := 0
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(text)) {
			var e event.Event
			if err := e.UnmarshalJSON([]byte(line)); err != nil {
				t.Fatal(path, err)
			}
			if r, isRoute := e.Body.(*event.Route); isRoute && r.Action == event.Announce && count < 500 {
				comesBack(t, e)
				count++
			}
		}
	}
	if count < 50 {
		t.Errorf("the fixtures have only %d routes", count)
	}
}

func sharedStrings(s *store) (count int) {
	for _, shard := range s.index.shards {
		for _, c := range shard.cells {
			if c.ref != 0 {
				count++
			}
		}
	}
	return count
}

func TestAttributesAreStoredOnce(t *testing.T) {
	s := newStory(t, 0)
	for _, id := range []string{"a", "b"} {
		c := s.connect(id, "c1", id, "192.0.2.1")
		c.send(1, announce(1, 7)).send(1, announce(2, 7)).send(1, announce(3, 8))
	}
	if shared := sharedStrings(&s.store); shared != 3 { // The third describes the peer.
		t.Errorf("%d strings are shared", shared)
	}
}

func TestStoreTellsStringsWithOneHashApart(t *testing.T) {
	s, refs := newStore(), make([]ref, 500_000) // About 29 pairs collide.
	text := func(i int) []byte { return binary.AppendUvarint(make([]byte, i%5), uint64(i+1)) }
	for i := range refs {
		refs[i] = s.share(text(i))
	}
	for _, start := range []int{0, 1} {
		for i := start; i < len(refs); i += 2 {
			if again := s.share(text(i)); again != refs[i] || !slices.Equal(s.get(again), text(i)) {
				t.Fatalf("string %d was lost", i)
			}
			s.releaseShared(refs[i])
			s.releaseShared(refs[i])
		}
	}
	pages := len(s.pages)
	for i := range refs {
		s.releaseShared(s.share(text(i)))
	}
	if s.used != 0 || sharedStrings(&s) != 0 || len(s.pages) != pages {
		t.Errorf("%d bytes and %d hashes remain, and %d pages became %d", s.used, sharedStrings(&s), pages, len(s.pages))
	}
	if huge := make([]byte, 3*pageSize); len(s.get(s.add(huge))) != len(huge) || len(s.get(s.add(text(1)))) != 2 {
		t.Error("a string that is longer than a page does not fit")
	}
}
