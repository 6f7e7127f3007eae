// Liverib is an example of a Kafka consumer. It reads the collector's topic from
// the start, removes repeats, keeps the routes in force in memory, and prints
// each change until it is interrupted.
//
//	go run ./examples/liverib -kafka 127.0.0.1:9092
package main

import (
	"context"
	"encoding/json"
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
	var readers sync.WaitGroup
	var mu sync.Mutex
	table := newRIB(out)
	for _, partition := range partitions {
		readers.Go(func() {
			reader := kafka.NewReader(kafka.ReaderConfig{Brokers: brokers, Topic: topic, Partition: partition.ID, MaxWait: time.Second})
			defer reader.Close()
			for ctx.Err() == nil {
				var e event.Event
				message, err := reader.ReadMessage(ctx)
				if err == nil {
					err = json.Unmarshal(message.Value, &e)
				}
				if err == nil {
					mu.Lock()
					table.apply(e)
					mu.Unlock()
				} else if ctx.Err() == nil {
					log.Printf("partition %d: %v", partition.ID, err)
				}
			}
		})
	}
	readers.Wait()
	return nil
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
