package kafka

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/sasl"
)

const (
	dialTimeout    = 10 * time.Second
	requestTimeout = 30 * time.Second
	// Brokers and load balancers drop idle connections after four minutes or more.
	idleTimeout = 3 * time.Minute
)

// cluster is a set of connections, and what the brokers said of the topic.
type cluster struct {
	config *Config
	client kafkago.Client
	// close ends the connections, busy ones too, and with them their goroutines.
	close func()
}

func newCluster(config *Config, mechanism sasl.Mechanism) *cluster {
	life, end := context.WithCancel(context.Background())
	transport := &kafkago.Transport{
		ClientID: "bmpcollector", TLS: config.TLS, SASL: mechanism, Context: life,
		DialTimeout: dialTimeout, IdleTimeout: idleTimeout,
		MetadataTTL: requestTimeout, MetadataTopics: []string{config.Topic},
		Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			// A silent address must leave time for the next one in the list.
			conn, err := (&net.Dialer{Timeout: dialTimeout / 3}).DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return &ownedConn{conn, context.AfterFunc(life, func() { _ = conn.Close() })}, nil
		},
	}
	return &cluster{
		config: config,
		client: kafkago.Client{Addr: kafkago.TCP(config.Brokers...), Transport: transport, Timeout: requestTimeout},
		close: func() {
			transport.CloseIdleConnections()
			end()
		},
	}
}

// ownedConn is closed with its cluster at the latest.
type ownedConn struct {
	net.Conn
	release func() bool
}

func (c *ownedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

// prepareTopic creates the topic or checks that it is usable, and returns the
// number of its partitions.
func (c *cluster) prepareTopic(ctx context.Context) (int, error) {
	res, err := c.client.Metadata(ctx, &kafkago.MetadataRequest{Topics: []string{c.config.Topic}})
	if err != nil {
		return 0, err
	}
	topic := res.Topics[0]
	switch {
	case errors.Is(topic.Error, kafkago.UnknownTopicOrPartition):
		// Once the topic exists, this error makes the caller look again.
		return 0, cmp.Or(c.createTopic(ctx), topic.Error)
	case topic.Error != nil:
		return 0, topic.Error
	case len(topic.Partitions) == 0:
		return 0, kafkago.LeaderNotAvailable
	}
	return len(topic.Partitions), c.checkNotCompacted(ctx)
}

func (c *cluster) createTopic(ctx context.Context) error {
	const clusterDefault = -1
	res, err := c.client.CreateTopics(ctx, &kafkago.CreateTopicsRequest{Topics: []kafkago.TopicConfig{{
		Topic:             c.config.Topic,
		NumPartitions:     cmp.Or(c.config.Partitions, defaultPartitions),
		ReplicationFactor: cmp.Or(c.config.Replication, clusterDefault),
		ConfigEntries:     []kafkago.ConfigEntry{{ConfigName: "cleanup.policy", ConfigValue: "delete"}},
	}}})
	if err == nil {
		err = res.Errors[c.config.Topic]
	}
	switch {
	case err == nil, errors.Is(err, kafkago.TopicAlreadyExists):
		return nil
	case isOneOf(err, kafkago.TopicAuthorizationFailed, kafkago.ClusterAuthorizationFailed):
		return settingsError("the topic does not exist, and %s may not create it", c.config.principal())
	case isOneOf(err, kafkago.InvalidReplicationFactor, kafkago.InvalidPartitionNumber, kafkago.InvalidTopic, kafkago.PolicyViolation):
		return settingsError("the cluster refuses to create the topic: %v", err)
	}
	return fmt.Errorf("creating the topic: %w", err)
}

// checkRightToWrite finds at start-up what would otherwise show with the first
// event. A broker checks the right before it refuses a request as empty.
func (c *cluster) checkRightToWrite(ctx context.Context) error {
	if err := c.produce(ctx, 0, make([]byte, 4)); errors.Is(err, kafkago.TopicAuthorizationFailed) {
		return err
	}
	return ctx.Err()
}

// checkNotCompacted needs a right that writers often lack, so it passes if it
// gets no answer.
func (c *cluster) checkNotCompacted(ctx context.Context) error {
	res, err := c.client.DescribeConfigs(ctx, &kafkago.DescribeConfigsRequest{Resources: []kafkago.DescribeConfigRequestResource{{
		ResourceType: kafkago.ResourceTypeTopic, ResourceName: c.config.Topic, ConfigNames: []string{"cleanup.policy"},
	}}})
	if err != nil {
		return ctx.Err()
	}
	for _, resource := range res.Resources {
		for _, entry := range resource.ConfigEntries {
			if entry.ConfigName == "cleanup.policy" && strings.Contains(entry.ConfigValue, "compact") {
				return settingsError("the topic is compacted, so it would keep only the last event of each router; set its cleanup.policy to delete")
			}
		}
	}
	return nil
}

// produce returns nil once all in-sync replicas have the record set. If it is
// cut short, kafka-go may still be reading recordSet.
func (c *cluster) produce(ctx context.Context, partition int, recordSet []byte) error {
	res, err := c.client.RawProduce(ctx, &kafkago.RawProduceRequest{
		Topic: c.config.Topic, Partition: partition, RequiredAcks: kafkago.RequireAll,
		RawRecords: protocol.RawRecordSet{Reader: bytes.NewReader(recordSet)},
	})
	if err != nil {
		return err
	}
	return res.Error
}
