// Liverib is an example of a Kafka consumer. It reads the collector's topic from
// the start, in JSON or Protobuf, keeps the routes in force with package rib, and
// prints each change until it is interrupted.
//
//	go run ./examples/liverib -kafka 127.0.0.1:9092
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"strings"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"

	"bmpcollector/event"
	"bmpcollector/rib"
)

func main() {
	brokers := flag.String("kafka", "127.0.0.1:9092", "brokers, as `HOST:PORT,…`")
	topic := flag.String("topic", "bmp.events", "the collector's topic")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := consume(ctx, strings.Split(*brokers, ","), *topic, os.Stdout)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// consume joins no consumer group: state that lives in memory must be rebuilt
// from the start of the topic, so there is no offset worth storing.
func consume(ctx context.Context, brokers []string, topic string, out io.Writer) error {
	partitions, err := listPartitions(ctx, brokers, topic)
	if err != nil {
		return fmt.Errorf("topic %s: %w", topic, err)
	}
	table := rib.New(rib.Options{OnChange: func(before, after *event.Event) { printChange(out, before, after) }})
	records := make(chan []event.Event, 64)
	var readers sync.WaitGroup
	defer readers.Wait()
	for _, partition := range partitions {
		config := kafka.ReaderConfig{Brokers: brokers, Topic: topic, Partition: partition.ID, MaxWait: time.Second}
		readers.Go(func() { read(ctx, config, records) })
	}
	for {
		select {
		case events := <-records:
			table.Apply(events...)
			printLosses(out, events)
		case now := <-time.After(5 * time.Second):
			// If one of two collectors has died, the other takes over even now that all is quiet.
			table.Advance(now)
		case <-ctx.Done():
			return nil
		}
	}
}

// read passes on the events of each record of one partition, until ctx ends.
func read(ctx context.Context, config kafka.ReaderConfig, records chan<- []event.Event) {
	reader := kafka.NewReader(config)
	defer reader.Close()
	for {
		var events []event.Event
		message, err := reader.ReadMessage(ctx)
		if err == nil {
			events, err = event.Decode(formatOf(message), message.Value)
		}
		if err != nil && ctx.Err() == nil {
			log.Printf("partition %d: %v", config.Partition, err)
			continue
		}
		select {
		case records <- events:
		case <-ctx.Done():
			return
		}
	}
}

// formatOf returns "" for JSON, whose records have no such header.
func formatOf(message kafka.Message) string {
	for _, header := range message.Headers {
		if header.Key == "format" {
			return string(header.Value)
		}
	}
	return ""
}

func listPartitions(ctx context.Context, brokers []string, topic string) ([]kafka.Partition, error) {
	transport := &kafka.Transport{MetadataTopics: []string{topic}}
	defer transport.CloseIdleConnections()
	client := kafka.Client{Addr: kafka.TCP(brokers...), Transport: transport}
	res, err := client.Metadata(ctx, &kafka.MetadataRequest{Topics: []string{topic}})
	if err != nil {
		return nil, err
	}
	return res.Topics[0].Partitions, res.Topics[0].Error
}
