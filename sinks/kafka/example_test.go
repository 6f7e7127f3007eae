package kafka_test

import (
	"crypto/tls"
	"errors"
	"fmt"

	"bmpcollector/sinks"
	"bmpcollector/sinks/kafka"
)

func ExampleNew() {
	config := kafka.Config{Brokers: []string{"kafka.example.net:9093"}, TLS: &tls.Config{}, SASL: "scram-sha-512", User: "bmp"}
	_, err := kafka.New(config)
	fmt.Println(errors.Is(err, sinks.ErrSettings), err)

	config.Password = "secret"
	sink, err := kafka.New(config)
	if err != nil {
		panic(err)
	}
	defer sink.Close()
	fmt.Println(sink.Traits().Target)
	// Output:
	// true kafka: SASL needs a user and a password: check the settings
	// kafka.example.net:9093/bmp.events
}
