package rib_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/netip"
	"strings"

	"bmpcollector/event"
	"bmpcollector/rib"
)

const lines = `
{"type":"route","session":"s1","msg":1,"router":"edge1","peer_ip":"10.0.0.1","action":"announce","rib":"adj-in-pre","family":"ipv4-unicast","prefix":"203.0.0.0/16","as_path":[64501]}
{"type":"route","session":"s1","msg":2,"router":"edge1","peer_ip":"10.0.0.1","action":"announce","rib":"adj-in-pre","family":"ipv4-unicast","prefix":"203.0.113.0/24","as_path":[64501,64510]}
`

// This reads JSON Lines as the collector writes them, and looks up an address.
func Example() {
	table := rib.New(rib.Options{})
	for input := json.NewDecoder(strings.NewReader(lines)); input.More(); {
		var e event.Event
		if err := input.Decode(&e); err != nil {
			log.Fatal(err)
		}
		table.Apply(e)
	}
	query := rib.Query{Prefix: netip.MustParsePrefix("203.0.113.7/32"), Match: rib.Longest}
	for e := range table.Routes(context.Background(), query) {
		route := e.Body.(*event.Route)
		fmt.Println(e.Router, e.PeerIP, route.Prefix, route.ASPath)
	}
	// Output: edge1 10.0.0.1 203.0.113.0/24 [64501 64510]
}
