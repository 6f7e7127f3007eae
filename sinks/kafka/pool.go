package kafka

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/sasl"
)

// pool lends out connections to brokers, and keeps to their quotas.
//
// A broker answers a client that is over its quota at once, and then reads
// nothing from it for the time that the answer names (KIP-219). A request sent
// meanwhile could time out, be sent again, and be written twice in the end.
type pool struct {
	tls  *tls.Config
	sasl sasl.Mechanism
	log  *slog.Logger

	mu   sync.Mutex
	idle map[string][]*conn
	// mutedUntil outlives the connections, since a new one shares the quota.
	mutedUntil map[string]time.Time
}

// call runs one request against the broker at address. The wait for a quota is
// no part of the request's time limit.
func (p *pool) call(ctx context.Context, address string, request func(*kafkago.Client) error) error {
	c, wait := p.take(address)
	for ; wait > 0; c, wait = p.take(address) {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return fmt.Errorf("waiting for the quota of broker %s: %w", address, ctx.Err())
		}
	}
	if c == nil {
		var err error
		if c, err = dial(ctx, address, p.tls, p.sasl); err != nil {
			return err
		}
	}
	defer p.giveBack(address, c)
	return request(&kafkago.Client{Addr: kafkago.TCP(address), Transport: c, Timeout: requestTimeout})
}

// take returns the time to wait or, if there is none, an idle connection or nil.
func (p *pool) take(address string) (*conn, time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if wait := time.Until(p.mutedUntil[address]); wait > 0 {
		return nil, wait
	}
	for idle := p.idle[address]; len(idle) > 0; idle = p.idle[address] {
		c := idle[len(idle)-1]
		if p.idle[address] = idle[:len(idle)-1]; c.fresh() {
			return c, 0
		}
		c.close()
	}
	return nil, 0
}

func (p *pool) giveBack(address string, c *conn) {
	if pause := time.Until(c.mutedUntil); pause >= time.Second {
		p.log.Warn("a quota of the Kafka broker holds the collector back; events wait in the journal",
			"broker", address, "pause", pause.Round(time.Second))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.mutedUntil.After(p.mutedUntil[address]) {
		p.mutedUntil[address] = c.mutedUntil
	}
	if c.broken {
		c.close()
	} else {
		p.idle[address] = append(p.idle[address], c)
	}
}

// close ends the connections. None may be lent out. The pool stays usable.
func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, idle := range p.idle {
		for _, c := range idle {
			c.close()
		}
	}
	clear(p.idle)
}
