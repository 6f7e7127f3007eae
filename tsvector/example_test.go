package tsvector_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"bmpcollector/tsvector"
)

// An edge router originates a route, a busy route reflector passes it on, and
// the receiver of the attribute finds out where the time went.
func Example() {
	edge := tsvector.Speaker{ASN: 64500, RouterID: netip.MustParseAddr("192.0.2.1"), Synced: true}
	reflector := tsvector.Speaker{ASN: 64500, RouterID: netip.MustParseAddr("192.0.2.2"), Synced: true}
	start := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

	v := edge.Originate(start)
	v = edge.Send(v, start.Add(time.Millisecond), tsvector.Propagate)
	v = reflector.Receive(v, start.Add(5*time.Millisecond))
	v = reflector.Send(v, start.Add(805*time.Millisecond), tsvector.Propagate)
	attribute, err := v.AppendBinary(nil)
	if err != nil {
		log.Fatal(err)
	}

	received, err := tsvector.Parse(attribute)
	if err != nil {
		log.Fatal(err)
	}
	a := received.Analyze()
	slowest := a.Hops[a.Slowest]
	fmt.Println(slowest.RouterID, "held the route for", slowest.Hold.Value, "of", a.Total.Value)
	// Output: 192.0.2.2 held the route for 800ms of 805ms
}
