package collector

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/url"
	"strings"
	"sync"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/sinks/clickhouse"
	"bmpcollector/sinks/kafka"
)

// ServerCheck is the result of trying one server.
type ServerCheck struct {
	// Server names the setting, and the address unless it may hold a secret.
	Server string
	Err    error
}

// CheckServers tries every server that the settings name, and changes nothing on any.
// It does not call the routers of --dial, because each would start to send its tables.
func CheckServers(ctx context.Context, s *config.Settings, log *slog.Logger) []*ServerCheck {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	var checks []*ServerCheck
	var trying sync.WaitGroup
	try := func(server string, check func() error) {
		result := &ServerCheck{Server: server}
		checks = append(checks, result)
		trying.Go(func() { result.Err = check() })
	}
	for _, topic := range []string{s.Kafka.Topic, s.Kafka.RawTopic} {
		if len(s.Kafka.Brokers) > 0 && topic != "" {
			try("kafka "+strings.Join(s.Kafka.Brokers, ",")+", topic "+topic, func() error { return kafka.Check(ctx, kafkaConfig(&s.Kafka, topic, log)) })
		}
	}
	if s.ClickHouse.DSN.IsSet() {
		try("clickhouse", func() error { return clickhouse.Check(ctx, clickhouseConfig(s, log)) })
	}
	for _, address := range s.Security.Caches {
		try("rpki "+address, func() error { return reach(ctx, address) })
	}
	for _, address := range s.Forward.Stations {
		try("forward "+address, func() error { return reach(ctx, address) })
	}
	tryPorts := func(setting string, urls []*url.URL) { // A post would page somebody.
		for _, to := range urls {
			try(setting+" "+to.Host, func() error { return reach(ctx, net.JoinHostPort(to.Hostname(), cmp.Or(to.Port(), to.Scheme))) })
		}
	}
	tryPorts("alertmanager", s.Notify.Alertmanagers())
	tryPorts("webhook", s.Notify.Webhooks())
	trying.Wait()
	return checks
}

func reach(ctx context.Context, address string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	return conn.Close()
}
