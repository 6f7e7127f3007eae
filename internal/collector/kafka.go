package collector

import (
	"log/slog"

	"bmpcollector/internal/config"
	"bmpcollector/sinks/kafka"
)

// kafkaConfig returns the settings for one of the two topics.
func kafkaConfig(k *config.Kafka, topic string, log *slog.Logger) kafka.Config {
	return kafka.Config{
		Brokers: k.Brokers, Topic: topic, Partitions: k.Partitions, Replication: k.Replication,
		TLS: k.TLS, SASL: k.SASL, User: k.User, Password: k.Password.Reveal(), OAuth: k.OAuth,
		Format: k.Format, Compression: k.Compression, Logger: log,
	}
}
