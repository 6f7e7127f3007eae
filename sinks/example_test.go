package sinks_test

import (
	"context"
	"fmt"
	"log"

	"bmpcollector/event"
	"bmpcollector/sinks"
	"bmpcollector/sinks/jsonl"
)

// Every sink is fed in the same way. The collector also repeats Open and Send
// until they succeed.
func Example() {
	ctx := context.Background()
	var sink sinks.Sink = jsonl.New(jsonl.Stdout)
	if err := sink.Open(ctx); err != nil {
		log.Fatal(err)
	}
	defer sink.Close()

	batch := sink.NewBatch()
	batch.Add([]event.Event{{Envelope: &event.Envelope{Collector: "c1", Session: "s1", Received: 1e15}, Body: &event.RouterUp{}}})
	rejected, err := batch.Send(ctx)
	if err != nil {
		log.Fatal(err)
	}
	batch.Reset()
	fmt.Println(rejected.Count, "rejected by", sink.Traits().Target)
	// Output:
	// {"type":"router_up","collector":"c1","session":"s1","msg":0,"received":"2001-09-09T01:46:40.000000Z","idx":0}
	// 0 rejected by standard output
}
