package kafka

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"

	"bmpcollector/sinks"
)

// cluster is what the brokers said of themselves and of the topic, at one time.
type cluster struct {
	config *Config
	pool   *pool
	seenAt time.Time
	// contact is the address that answered. The others are those that the cluster advertises.
	contact, controller string
	brokers             []string
	// leaders has an address for each partition, or "" during an election. It is
	// empty if the topic does not exist.
	leaders  []string
	replicas int
}

func addressOf(b kafkago.Broker) string {
	if b.Host == "" {
		return ""
	}
	return net.JoinHostPort(b.Host, strconv.Itoa(b.Port))
}

// discover asks the first of the addresses that answers.
func discover(ctx context.Context, config *Config, p *pool, addresses []string) (*cluster, error) {
	var failure error
	for _, address := range addresses {
		var res *kafkago.MetadataResponse
		err := p.call(ctx, address, func(client *kafkago.Client) (err error) {
			res, err = client.Metadata(ctx, &kafkago.MetadataRequest{Topics: []string{config.Topic}})
			return err
		})
		if err == nil {
			c := &cluster{config: config, pool: p, seenAt: time.Now(), contact: address}
			return c, c.learn(res)
		}
		// The next broker would refuse too, and a wrong password may lock the account.
		if ctx.Err() != nil || errors.Is(config.diagnose(err), sinks.ErrSettings) {
			return nil, err
		}
		if failure == nil || hungUp(err) {
			failure = err
		}
	}
	return nil, failure
}

func (c *cluster) learn(res *kafkago.MetadataResponse) error {
	c.controller = cmp.Or(addressOf(res.Controller), c.contact)
	for _, broker := range res.Brokers {
		c.brokers = append(c.brokers, addressOf(broker))
	}
	if len(res.Topics) != 1 {
		return protocol.ErrNoTopic
	}
	topic := res.Topics[0]
	switch {
	case errors.Is(topic.Error, kafkago.UnknownTopicOrPartition):
		return nil
	case topic.Error != nil:
		return topic.Error
	case len(topic.Partitions) == 0:
		return kafkago.LeaderNotAvailable
	}
	c.leaders, c.replicas = make([]string, len(topic.Partitions)), len(topic.Partitions[0].Replicas)
	for _, p := range topic.Partitions {
		if p.ID >= 0 && p.ID < len(c.leaders) {
			c.leaders[p.ID] = addressOf(p.Leader)
		}
	}
	return nil
}

// createTopic creates the topic or, in a trial, only asks whether it could. It is
// no error if somebody else has created it meanwhile.
func (c *cluster) createTopic(ctx context.Context, trial bool) (created bool, err error) {
	const clusterDefault = -1
	err = c.pool.call(ctx, c.controller, func(client *kafkago.Client) error {
		res, err := client.CreateTopics(ctx, &kafkago.CreateTopicsRequest{ValidateOnly: trial, Topics: []kafkago.TopicConfig{{
			Topic:             c.config.Topic,
			NumPartitions:     cmp.Or(c.config.Partitions, defaultPartitions),
			ReplicationFactor: cmp.Or(c.config.Replication, clusterDefault),
			ConfigEntries:     []kafkago.ConfigEntry{{ConfigName: "cleanup.policy", ConfigValue: "delete"}},
		}}})
		if err != nil {
			return err
		}
		return res.Errors[c.config.Topic]
	})
	switch {
	case err == nil, errors.Is(err, kafkago.TopicAlreadyExists):
		return err == nil, nil
	case isOneOf(err, kafkago.TopicAuthorizationFailed, kafkago.ClusterAuthorizationFailed):
		return false, settingsError("the topic does not exist, and %s may not create it: it lacks the ACL Create", c.config.principal())
	case isOneOf(err, kafkago.InvalidReplicationFactor, kafkago.InvalidPartitionNumber, kafkago.InvalidTopic, kafkago.PolicyViolation):
		return false, settingsError("the cluster refuses to create the topic: %v", err)
	}
	return false, fmt.Errorf("creating the topic: %w", err)
}

// checkRightToWrite finds at start-up what would otherwise show with the first
// event. It writes nothing: a broker checks the right first, and then refuses
// the request because it is empty or because the topic is missing.
func (c *cluster) checkRightToWrite(ctx context.Context) error {
	if _, err := c.produceAt(ctx, c.contact, 0, make([]byte, 4)); errors.Is(err, kafkago.TopicAuthorizationFailed) {
		return err
	}
	return ctx.Err()
}

// inspectTopic refuses a compacted topic, and returns a warning if the topic
// could lose events in another way. It needs a right that writers often lack,
// so no answer is only a warning.
func (c *cluster) inspectTopic(ctx context.Context) (warning string, err error) {
	const cleanup, inSync, unclean = "cleanup.policy", "min.insync.replicas", "unclean.leader.election.enable"
	settings := map[string]string{}
	_ = c.pool.call(ctx, c.contact, func(client *kafkago.Client) error {
		res, err := client.DescribeConfigs(ctx, &kafkago.DescribeConfigsRequest{Resources: []kafkago.DescribeConfigRequestResource{{
			ResourceType: kafkago.ResourceTypeTopic, ResourceName: c.config.Topic, ConfigNames: []string{cleanup, inSync, unclean},
		}}})
		if err != nil {
			return err
		}
		for _, resource := range res.Resources {
			for _, entry := range resource.ConfigEntries {
				settings[entry.ConfigName] = entry.ConfigValue
			}
		}
		return nil
	})
	switch {
	case strings.Contains(settings[cleanup], "compact"):
		return "", settingsError("the topic is compacted, so it would keep only the last event of each router; set its cleanup.policy to delete")
	case len(settings) == 0:
		warning = "its settings cannot be read without the ACL DescribeConfigs, so make sure that it is not compacted"
	case settings[unclean] == "true" && c.replicas > 1:
		warning = "it has unclean.leader.election.enable=true, so a replica that is behind may become the leader"
	case len(c.brokers) > 1 && (c.replicas == 1 || settings[inSync] == "1"):
		warning = "one broker alone may acknowledge events; give it three replicas and min.insync.replicas=2"
	}
	return warning, ctx.Err()
}

// reachLeaders connects to each broker that events would go to.
func (c *cluster) reachLeaders(ctx context.Context) error {
	addresses := c.leaders
	if len(addresses) == 0 {
		addresses = c.brokers
	}
	if partition := slices.Index(c.leaders, ""); partition >= 0 {
		return fmt.Errorf("partition %d has no leader", partition)
	}
	for _, address := range slices.Compact(slices.Sorted(slices.Values(addresses))) {
		if err := c.pool.call(ctx, address, func(*kafkago.Client) error { return nil }); err != nil {
			return fmt.Errorf("the cluster advertises a broker at %s: %w", address, err)
		}
	}
	return nil
}

// produce returns the offset of the record set once all in-sync replicas have it.
func (c *cluster) produce(ctx context.Context, partition int, recordSet []byte) (offset int64, err error) {
	if c.leaders[partition] == "" {
		return 0, kafkago.LeaderNotAvailable
	}
	return c.produceAt(ctx, c.leaders[partition], partition, recordSet)
}

func (c *cluster) produceAt(ctx context.Context, address string, partition int, recordSet []byte) (offset int64, err error) {
	err = c.pool.call(ctx, address, func(client *kafkago.Client) error {
		res, err := client.RawProduce(ctx, &kafkago.RawProduceRequest{
			Topic: c.config.Topic, Partition: partition, RequiredAcks: kafkago.RequireAll,
			RawRecords: protocol.RawRecordSet{Reader: bytes.NewReader(recordSet)},
		})
		if err != nil {
			return err
		}
		offset = res.BaseOffset
		return res.Error
	})
	return offset, err
}
