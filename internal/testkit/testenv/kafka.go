package testenv

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
)

// Kafka is a real Apache Kafka broker.
type Kafka struct {
	// Addr is the HOST:PORT of its plain listener.
	Addr string

	server
	id         int
	controller string
	// The broker listens on behindProxy and tells clients there to use proxy.
	behindProxy, proxy string
	data               string
}

var sharedKafka struct {
	sync.Mutex
	broker   *Kafka
	lifeline *os.File
}

// SharedKafka returns the one broker that all tests of a package share. If
// BMPTEST_KAFKA holds a HOST:PORT, it is that broker.
func SharedKafka(t testing.TB) *Kafka {
	t.Helper()
	if addr := os.Getenv("BMPTEST_KAFKA"); addr != "" {
		return &Kafka{Addr: addr}
	}
	Services(t)
	sharedKafka.Lock()
	defer sharedKafka.Unlock()
	if sharedKafka.broker != nil {
		return sharedKafka.broker
	}
	dir, err := os.MkdirTemp("", "bmptest-kafka-") // It outlives this test.
	must(t, err)
	k := &Kafka{id: 1}
	k.format(t, dir, kafkaExtras{})
	sharedKafka.lifeline = startShared(t, dir, k.args)
	k.await(t)
	sharedKafka.broker = k
	return k
}

// StartKafka starts a broker that belongs to this test, which may therefore
// Kill and Restart it.
func StartKafka(t testing.TB) *Kafka {
	t.Helper()
	return (&Kafka{id: 1}).start(t, kafkaExtras{})
}

// AddBroker starts a second broker in the cluster of k, its only controller.
func (k *Kafka) AddBroker() *Kafka {
	k.t.Helper()
	return (&Kafka{id: k.id + 1, controller: k.controller}).start(k.t, kafkaExtras{})
}

func (k *Kafka) start(t testing.TB, extras kafkaExtras) *Kafka {
	t.Helper()
	k.t = t
	k.format(t, t.TempDir(), extras)
	k.Restart()
	return k
}

// Process returns the running broker of StartKafka.
func (k *Kafka) Process() *Process { return k.process }

// StoredBytes returns the size of a topic's records on the broker's disk.
func (k *Kafka) StoredBytes(t testing.TB, topic string) (size int64) {
	t.Helper()
	segments, _ := filepath.Glob(filepath.Join(k.data, topic+"-*", "*.log"))
	for _, segment := range segments {
		info, err := os.Stat(segment)
		must(t, err)
		size += info.Size()
	}
	return size
}

// LoseRecords empties a partition of a broker that was killed, as a power cut
// would that came before the records had reached the disk.
func (k *Kafka) LoseRecords(topic string, partition int) {
	k.t.Helper()
	must(k.t, os.Truncate(filepath.Join(k.data, fmt.Sprint(topic, "-", partition), fmt.Sprintf("%020d.log", 0)), 0))
}

// Topic returns a name that no topic has yet, for the sink to create. On a
// broker from BMPTEST_KAFKA the topic is deleted after the test.
func (k *Kafka) Topic(t testing.TB) string {
	name := "bmptest-" + strings.ToLower(rand.Text()[:10])
	if k.args == nil {
		t.Cleanup(func() {
			k.Admin(t, func(ctx context.Context, c *kafka.Client) error {
				_, err := c.DeleteTopics(ctx, &kafka.DeleteTopicsRequest{Topics: []string{name}})
				return err
			})
		})
	}
	return name
}

// CreateTopic makes a topic with one replica and settings such as
// "max.message.bytes=2000".
func (k *Kafka) CreateTopic(t testing.TB, name string, partitions int, settings ...string) {
	t.Helper()
	topic := kafka.TopicConfig{Topic: name, NumPartitions: partitions, ReplicationFactor: 1}
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		topic.ConfigEntries = append(topic.ConfigEntries, kafka.ConfigEntry{ConfigName: key, ConfigValue: value})
	}
	k.Admin(t, func(ctx context.Context, c *kafka.Client) error {
		res, err := c.CreateTopics(ctx, &kafka.CreateTopicsRequest{Topics: []kafka.TopicConfig{topic}})
		if err != nil {
			return err
		}
		return res.Errors[name]
	})
}

// Admin calls do with a client that has all rights and no stale metadata, and
// fails the test if it returns an error.
func (k *Kafka) Admin(t testing.TB, do func(context.Context, *kafka.Client) error) {
	t.Helper()
	must(t, k.withClient(do))
}

func (k *Kafka) withClient(do func(context.Context, *kafka.Client) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	transport := &kafka.Transport{}
	defer transport.CloseIdleConnections()
	return do(ctx, &kafka.Client{Addr: kafka.TCP(k.Addr), Transport: transport})
}

func (k *Kafka) awaitBroker(t testing.TB) {
	t.Helper()
	Eventually(t, 2*time.Minute, "Kafka at "+k.Addr, func() bool {
		if k.process != nil {
			select {
			case <-k.process.done:
				t.Fatal("the Kafka broker stopped")
			default:
			}
		}
		return nil == k.withClient(func(ctx context.Context, c *kafka.Client) error {
			res, err := c.Metadata(ctx, &kafka.MetadataRequest{})
			if err != nil {
				return err
			}
			for _, broker := range res.Brokers {
				if broker.ID == k.id {
					return nil
				}
			}
			return errors.New("the broker is still fenced")
		})
	})
}

// kafkaExtras is what a secure broker adds to a plain one.
type kafkaExtras struct {
	listeners  []string // NAME://HOST:PORT, where NAME is a security protocol
	properties string
	formatArgs []string
	javaArgs   []string
}

// format writes the broker's settings and its empty storage into dir.
func (k *Kafka) format(t testing.TB, dir string, extras kafkaExtras) {
	t.Helper()
	libs := filepath.Join(Services(t), "kafka", "libs")
	if _, err := os.Stat(libs); err != nil {
		t.Fatalf("Kafka has not been fetched; run scripts/fetch-kafka.sh %s", Services(t))
	}
	k.Addr, k.behindProxy, k.proxy = FreeAddr(t), FreeAddr(t), FreeAddr(t)
	common := strings.Join(append([]string{"PLAINTEXT://" + k.Addr}, extras.listeners...), ",")
	roles, listeners := "broker", common+",PROXIED://"+k.behindProxy
	if k.controller == "" {
		k.controller = FreeAddr(t)
		roles, listeners = "broker,controller", listeners+",CONTROLLER://"+k.controller
	}
	file := filepath.Join(dir, "server.properties")
	k.data = filepath.Join(dir, "data")
	// A restarted broker waits for its old session to time out, hence the short one.
	properties := fmt.Sprintf(`node.id=%d
process.roles=%s
listeners=%s
advertised.listeners=%s,PROXIED://%s
controller.quorum.voters=1@%s
log.dirs=%s
controller.listener.names=CONTROLLER
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,PROXIED:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,SASL_PLAINTEXT:SASL_PLAINTEXT
auto.create.topics.enable=false
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
group.initial.rebalance.delay.ms=0
broker.heartbeat.interval.ms=200
broker.session.timeout.ms=2500
leader.imbalance.check.interval.seconds=1
num.network.threads=1
num.io.threads=2
log.cleaner.dedupe.buffer.size=2097152
log.index.size.max.bytes=1048576
%s`, k.id, roles, listeners, common, k.proxy, k.controller, k.data, extras.properties)
	writeConfig(t, file, properties)
	// A short-lived broker starts much sooner without the optimizing compiler.
	compiler := "-XX:TieredStopAtLevel=1"
	if _, measuring := t.(*testing.B); measuring {
		compiler = "-XX:+TieredCompilation"
	}
	java := []string{
		Program(t, "java"), "-Xmx512m", "-XX:+UseSerialGC", compiler, "-XX:-UsePerfData",
		"-Djava.net.preferIPv4Stack=true", "-Djava.io.tmpdir=" + dir, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
		"-cp", filepath.Join(libs, "*"),
	}
	java = append(java, extras.javaArgs...)
	format := exec.Command(java[0], java[1:]...)
	format.Args = append(format.Args, "kafka.tools.StorageTool", "format", "--config", file, "--cluster-id", "Ym1wY29sbGVjdG9yLXRlcw")
	format.Args = append(format.Args, extras.formatArgs...)
	output(t, format)
	k.args, k.await = append(java, "kafka.Kafka", file), k.awaitBroker
}
