package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks/kafka"
)

const (
	peer1  = `"peer_type":"global","peer_ip":"10.0.0.1","peer_asn":1,"peer_id":"10.0.0.1"`
	peer2  = `"peer_type":"global","peer_ip":"10.0.0.2","peer_asn":2,"peer_id":"10.0.0.2"`
	vrf    = `"peer_type":"loc-rib","peer_ip":"0.0.0.0","peer_asn":9,"peer_id":"10.0.0.9","peer_rd":`
	view   = `"rib":"adj-in-pre","family":"ipv4-unicast"`
	late   = `,"late":true,"gap_msg":1,"seq":`
	fromP1 = "peer 10.0.0.1 adj-in-pre ipv4-unicast "
	fromP2 = "peer 10.0.0.2 adj-in-pre ipv4-unicast "
)

func announce(peer string, net, asn int) string {
	return fmt.Sprintf(`"type":"route","action":"announce",%s,%s,"prefix":"%d.0.0.0/8","as_path":[%d]`, peer, view, net, asn)
}

func withdraw(peer string, net int) string {
	return fmt.Sprintf(`"type":"route","action":"withdraw",%s,%s,"prefix":"%d.0.0.0/8"`, peer, view, net)
}

func down(peer string) string { return `"type":"peer_down","cause":"other",` + peer }

// step is an event, and the one change that it should make, if any.
type step struct {
	session  string
	msg, idx int
	fields   string
	want     string
}

var stories = map[string][]step{
	"repeats": {
		{"a", 1, 0, announce(peer1, 1, 7), "+ " + fromP1 + "1.0.0.0/8 path [7]"},
		{"a", 1, 1, announce(peer1, 2, 7), "+ " + fromP1 + "2.0.0.0/8 path [7]"},
		{"a", 1, 1, announce(peer1, 2, 7), ""},
		{"a", 2, 0, withdraw(peer1, 1), "- " + fromP1 + "1.0.0.0/8"},
		{"a", 1, 0, announce(peer1, 1, 7), ""},
		{"a", 3, 0, withdraw(peer1, 1), ""},
		{"a", 4, 0, announce(peer1, 2, 8), "+ " + fromP1 + "2.0.0.0/8 path [8]"},
	},
	"peers": {
		{"a", 1, 0, announce(peer1, 1, 7), "+ " + fromP1 + "1.0.0.0/8 path [7]"},
		{"a", 2, 0, announce(peer2, 1, 7) + `,"path_id":0`, "+ " + fromP2 + "1.0.0.0/8 id 0 path [7]"},
		{"a", 3, 0, withdraw(peer2, 1) + `,"path_id":1`, ""},
		{"a", 4, 0, `"type":"peer_up",` + peer1, ""},
		{"a", 5, 0, `"type":"router_up"`, ""},
		{"a", 6, 0, down(peer1), "- " + fromP1 + "1.0.0.0/8"},
		{"a", 7, 0, `"type":"router_down","reason":"connection-lost"`, "- " + fromP2 + "1.0.0.0/8 id 0"},
		{"a", 1, 0, announce(peer1, 1, 7), ""},
	},
	"link-local": {
		{"a", 1, 0, announce(peer1, 1, 7) + `,"peer_key":"one"`, "+ " + fromP1 + "1.0.0.0/8 path [7]"},
		{"a", 2, 0, down(peer1) + `,"peer_key":"another"`, ""},
	},
	"vrfs": {
		{"a", 1, 0, announce(vrf+`"9:1"`, 1, 7), "+ peer 10.0.0.9 in 9:1 adj-in-pre ipv4-unicast 1.0.0.0/8 path [7]"},
		{"a", 2, 0, down(vrf + `"9:2"`), ""},
	},
	"reconnect": {
		{"a", 5, 0, announce(peer1, 1, 7), "+ " + fromP1 + "1.0.0.0/8 path [7]"},
		{"b", 0, 0, `"type":"router_up"`, ""},
		{"b", 1, 0, `"type":"peer_up",` + peer1, "- " + fromP1 + "1.0.0.0/8"},
		{"b", 2, 0, announce(peer1, 2, 7), "+ " + fromP1 + "2.0.0.0/8 path [7]"},
		{"a", 6, 0, announce(peer1, 3, 7), ""},
		{"a", 7, 0, `"type":"router_down","reason":"connection-lost"`, ""},
	},
	"late routes": {
		{"a", 1, 0, withdraw(peer1, 1) + `,"seq":10`, ""},
		{"a", 2, 0, announce(peer1, 2, 7), "+ " + fromP1 + "2.0.0.0/8 path [7]"},
		{"a", 3, 0, announce(peer1, 1, 7) + late + "5", ""},
		{"a", 4, 0, withdraw(peer1, 2) + late + "6", ""},
		{"a", 5, 0, announce(peer1, 3, 7) + late + "7", "+ " + fromP1 + "3.0.0.0/8 path [7]"},
		{"a", 6, 0, withdraw(peer1, 3) + late + "8", "- " + fromP1 + "3.0.0.0/8"},
	},
	"late Peer Down": {
		{"a", 0, 0, announce(peer1, 1, 7) + `,"seq":1`, "+ " + fromP1 + "1.0.0.0/8 path [7]"},
		{"a", 2, 0, announce(peer1, 2, 7) + `,"seq":9`, "+ " + fromP1 + "2.0.0.0/8 path [7]"},
		{"a", 3, 0, down(peer1) + late + "5", "- " + fromP1 + "1.0.0.0/8"},
		{"a", 4, 0, announce(peer1, 3, 7) + late + "4", ""},
	},
}

// events ends a story with a marker, after which nothing more of it can come.
func events(t *testing.T, router string, story []step) (list []event.Event, want []string) {
	for _, s := range story {
		var e event.Event
		text := fmt.Sprintf(`{"router":%q,"router_ip":"192.0.2.1","session":%q,"msg":%d,"idx":%d,%s}`, router, s.session+router, s.msg, s.idx, s.fields)
		if err := json.Unmarshal([]byte(text), &e); err != nil {
			t.Fatal(err)
		}
		if list = append(list, e); s.want != "" {
			want = append(want, fmt.Sprintf("%s %q@192.0.2.1%s", s.want[:1], router, s.want[1:]))
		}
	}
	return append(list, event.Event{Envelope: list[0].Envelope, Body: &event.DataLoss{Reason: "rejected"}}),
		append(want, fmt.Sprintf("! %q: events were lost (rejected), so routes may be wrong", router))
}

func TestOnTheRealBroker(t *testing.T) {
	for _, format := range []string{event.FormatJSON, event.FormatProtobuf} {
		t.Run(format, func(t *testing.T) { consumeStories(t, format) })
	}
}

func consumeStories(t *testing.T, format string) {
	broker := testenv.SharedKafka(t)
	brokers, topic := []string{broker.Addr}, broker.Topic(t)
	if err := consume(t.Context(), brokers, topic, io.Discard); err == nil {
		t.Error("a missing topic gives no error")
	}
	sink, err := kafka.New(kafka.Config{Brokers: brokers, Topic: topic, Partitions: 3, Format: format})
	if err != nil {
		t.Fatal(err)
	}
	defer sink.Close()
	if err := sink.Open(t.Context()); err != nil {
		t.Fatal(err)
	}

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	output, out := io.Pipe()
	defer output.Close()
	go func() { out.CloseWithError(consume(ctx, brokers, topic, out)) }()

	batch, want, got := sink.NewBatch(), map[string][]string{}, map[string][]string{}
	for router, story := range stories {
		var list []event.Event
		list, want[router] = events(t, router, story)
		// All but the marker comes twice, as after a lost acknowledgement.
		for _, e := range slices.Concat(list[:len(list)-1], list) {
			batch.Add([]event.Event{e})
		}
	}
	if _, err := batch.Send(ctx); err != nil {
		t.Fatal(err)
	}
	lines, unfinished := bufio.NewScanner(output), len(stories)
	for lines.Scan() {
		router := strings.Split(lines.Text(), `"`)[1]
		if got[router] = append(got[router], lines.Text()); lines.Text()[0] == '!' {
			if unfinished--; unfinished == 0 {
				cancel()
			}
		}
	}
	for router := range want {
		if lines.Err() != nil || !slices.Equal(got[router], want[router]) {
			t.Errorf("got %q, %v; want %q", got[router], lines.Err(), want[router])
		}
	}
}
