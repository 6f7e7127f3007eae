package kafka

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/internal/testkit/testenv"
)

// A broker reads nothing from a client that is over its quota. A request that
// was sent then and given up would still be written later, and so twice.
func testQuota(t *testing.T, k *testenv.Kafka, config Config) {
	const bytesPerSecond = 10_000
	k.CreateTopic(t, config.Topic, 1)
	k.Admin(t, func(ctx context.Context, c *kafkago.Client) error {
		res, err := c.AlterClientQuotas(ctx, &kafkago.AlterClientQuotasRequest{Entries: []kafkago.AlterClientQuotaEntry{{
			Entities: []kafkago.AlterClientQuotaEntity{{EntityType: "user", EntityName: config.User}},
			Ops:      []kafkago.AlterClientQuotaOps{{Key: "producer_byte_rate", Value: bytesPerSecond}},
		}}})
		if err != nil {
			return err
		}
		return res.Entries[0].Error
	})
	var log strings.Builder
	config.Compression, config.Logger = "none", slog.New(slog.NewTextHandler(&log, nil))
	s, n := openSink(t, config).(*sink), newNetwork(1)
	b := s.NewBatch()

	// The broker averages over ten seconds, so it takes some batches to exceed the quota.
	testenv.Eventually(t, time.Minute, "a pause of some seconds", func() bool {
		if time.Until(s.pool.mutedUntil[config.Brokers[0]]) > 3*time.Second {
			return true
		}
		b.Add(n.expect(n.noise(7 * bytesPerSecond / 2))) // Seven seconds' worth, in hexadecimal.
		send(t, b)
		return false
	})
	n.fill(b, 1)
	for _, reconnect := range []bool{false, true} {
		if reconnect {
			must(t, s.Close())
		}
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		_, err := b.Send(ctx)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "waiting for the quota") {
			t.Fatalf("got %v", err)
		}
	}
	send(t, b)
	if repeats := n.check(t, k.Read(t, config.Topic)); repeats > 0 || !strings.Contains(log.String(), "a quota of the Kafka broker") {
		t.Errorf("%d repeats, and the log is %q", repeats, &log)
	}
}
