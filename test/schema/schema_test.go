// Package schema tests docs/events.schema.json and the OpenAPI description, and writes them with -update.
package schema

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"bmpcollector/event"
)

const schemaFile = "../../docs/events.schema.json"

var update = flag.Bool("update", false, "rewrite the generated files")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSchemaIsCurrent(t *testing.T) {
	root, err := build()
	must(t, err)
	want, err := json.MarshalIndent(root, "", " ")
	must(t, err)
	if want = append(want, '\n'); *update {
		must(t, os.WriteFile(schemaFile, want, 0o644))
	}
	got, err := os.ReadFile(schemaFile)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Error("the event types have changed; run: go test ./test/schema -update")
	}
}

func validator(t *testing.T) func(line string) error {
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	schema, err := compiler.Compile(schemaFile)
	must(t, err)
	return func(line string) error {
		value, err := jsonschema.UnmarshalJSON(strings.NewReader(line))
		must(t, err)
		return schema.Validate(value)
	}
}

func TestFixtures(t *testing.T) {
	files, err := filepath.Glob("../../fixtures/*.jsonl")
	must(t, err)
	if len(files) == 0 {
		t.Fatal("there are no fixtures")
	}
	validate := validator(t)
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			must(t, err)
			if len(text) == 0 {
				t.Fatal("the file is empty")
			}
			for line := range strings.Lines(string(text)) {
				if err := validate(line); err != nil {
					t.Fatalf("%s%v", line, err)
				}
				var e event.Event
				must(t, json.Unmarshal([]byte(line), &e))
				line = strings.Replace(line, "afi-1-safi-134", "ipv4-vpn-flowspec", 1) // It has gained a name.
				if again := new(event.Encoder).AppendLines(nil, []event.Event{e}); string(again) != line {
					t.Fatalf("decoded and encoded again,\n%sbecomes\n%s", line, again)
				}
			}
		})
	}
}

// Each case is an event that passes, and changes of which each must fail it.
func TestBadEventsAreRejected(t *testing.T) {
	const (
		head = `"collector":"c","session":"s","msg":1,"idx":0,"router_ip":"192.0.2.1","received":"2026-01-02T03:04:05.000006Z",`
		peer = `"peer_type":"global","peer_ip":"2001:db8::1","peer_asn":65001,"peer_id":"192.0.2.2",`
		key  = `"rib":"loc-rib","family":"ipv4-unicast","prefix":"10.0.0.0/8"`
	)
	validate, covered := validator(t), map[event.Type]bool{}
	for good, changes := range map[string][][2]string{
		`"type":"router_up","sys_name":"r1"`: {
			{`router_up`, `router_sideways`}, {`"type":"router_up",`, ``}, {`"session":"s",`, ``}, {`"idx":0,`, ``},
			{`"msg":1`, `"msg":-1`}, {`"msg":1`, `"msg":"1"`}, {`"msg":1`, `"msg":1,"late":true`}, {`192.0.2.1`, `192.0.2.256`},
			{`.000006Z`, `Z`}, {`01-02T`, `13-02T`}, {`"r1"`, `null`},
		},
		`"type":"router_down","reason":"admin-closed"`: {{`,"reason":"admin-closed"`, ``}},
		peer + `"type":"peer_up","local_port":179`:     {{`179`, `65536`}, {peer, ``}, {`"peer_asn":65001,`, ``}, {`global`, `other`}},
		peer + `"type":"peer_down","cause":"bfd-down"`: {{`bfd-down`, `boredom`}},
		peer + `"type":"route","action":"announce",` + key + `,"labels":[3],"origin":"igp","as_path":[1],"communities":["1:2"]`: {
			{`announce`, `withdraw`}, {`announce`, `keep`}, {`loc-rib`, `fib`}, {`ipv4-unicast`, `ipx`}, {`/8`, `/33`}, {`/8`, ``},
			{`,"prefix":"10.0.0.0/8"`, ``}, {`[3]`, `[1048576]`}, {`igp`, `bgp`}, {`[1]`, `[4294967296]`}, {`[1]`, `"1"`}, {`1:2`, `1:2:3`}, {peer, ``},
		},
		peer + `"type":"route","action":"withdraw","rib":"loc-rib","family":"evpn","nlri_key":"k","nlri":{"route_type":2,"ip":"::1"}`: {
			{`"route_type":2,`, ``}, {`"::1"`, `1`}, {`evpn`, `rtc`}, {`evpn`, `afi-9-safi-9`},
		},
		peer + `"type":"end_of_rib","rib":"adj-in-pre","family":"afi-9-safi-9"`:                                 {{`"rib":"adj-in-pre",`, ``}},
		peer + `"type":"stats","stats":[{"code":7,"value":18446744073709551615}]`:                               {{`615`, `616`}, {`"code":7,`, ``}},
		peer + `"type":"mirror","pdu":"ff00"`:                                                                   {{`ff00`, `ff0`}},
		peer + `"type":"propagation",` + key + `,"format":"02","stale":false,"synced":true`:                     {{`"02"`, `"01"`}, {`"stale":false,`, ``}, {`true`, `true,"hops":[{}]`}},
		peer + `"type":"alert","kind":"wrong-origin",` + key + `,"rule":{"prefix":"10.0.0.0/7","max_length":8}`: {{`wrong-origin`, `odd`}, {`,"max_length":8`, ``}, {peer, ``}},
		peer + `"type":"route","peer_key":"0123456789abcdef","action":"announce",` + key + `,"rpki":"not-found","aspa":"unknown","attr_set":{"asn":1,"med":2}`: {
			{`cdef`, `cd`}, {`not-found`, `unknown`}, {`"unknown"`, `"not-found"`}, {`"asn":1,`, ``},
		},
		`"type":"incident","id":"i","revision":1,"kind":"leak","severity":"info","state":"open","started":"2026-01-02T03:04:05.000000Z","summary":"s"`: {
			{`leak`, `drip`}, {`info`, `dire`}, {`open`, `shut`}, {`"id":"i",`, ``},
		},
		peer + `"type":"mirror","update":{"routes":[{"action":"withdraw","family":"evpn","nlri":{"route_type":2}}]}`: {{`withdraw`, `keep`}},
		`"type":"link_delay","source":"bfd","loss_percent":0.5`:                                                      {{`bfd`, `ping`}, {`0.5`, `101`}},
		`"type":"sequence","anomaly":"gap","first":1,"last":2`:                                                       {{`gap`, `jump`}, {`,"last":2`, ``}},
		`"type":"decode_error","error":"short","raw":"03"`:                                                           {{`"error":"short",`, ``}},
		`"type":"data_loss","reason":"rejected","bytes":9,"sessions":["s"]`:                                          {{`:9`, `:9.5`}, {`["s"]`, `"s"`}},
	} {
		good = "{" + head + good + "}"
		if err := validate(good); err != nil {
			t.Errorf("%s: %v", good, err)
		}
		var e event.Event
		must(t, json.Unmarshal([]byte(good), &e))
		covered[e.Body.Type()] = true
		for _, change := range changes {
			if bad := strings.Replace(good, change[0], change[1], 1); validate(bad) == nil {
				t.Errorf("accepted with %s in place of %s: %s", change[1], change[0], bad)
			}
		}
	}
	for _, kind := range event.Types() {
		if !covered[kind] {
			t.Errorf("there is no case for %s", kind)
		}
	}
}
