package kafka

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/apiversions"
	"github.com/segmentio/kafka-go/protocol/createtopics"
	"github.com/segmentio/kafka-go/protocol/describeconfigs"
	"github.com/segmentio/kafka-go/protocol/metadata"
	"github.com/segmentio/kafka-go/protocol/produce"
	"github.com/segmentio/kafka-go/protocol/saslauthenticate"
	"github.com/segmentio/kafka-go/protocol/saslhandshake"
	"github.com/segmentio/kafka-go/sasl"
)

const (
	clientID = "bmpcollector"
	// dialTimeout is short, so that a silent address leaves time for the next in the list.
	dialTimeout    = 4 * time.Second
	greetTimeout   = 10 * time.Second
	requestTimeout = 30 * time.Second
	// Brokers and load balancers drop idle connections after four minutes or more.
	idleTimeout = 3 * time.Minute
)

// conn is one connection to a broker, for one goroutine at a time. It takes the
// place of kafka-go's Transport, which ignores both the pause that a quota asks
// for and the end of a SASL session.
type conn struct {
	socket net.Conn
	wire   *protocol.Conn
	// mutedUntil is when the broker will read from the connection again.
	mutedUntil time.Time
	// retireAt is zero unless the broker limits the life of a SASL session.
	retireAt, usedAt time.Time
	broken           bool
}

// dial returns a connection that is ready for requests.
func dial(ctx context.Context, address string, secure *tls.Config, mechanism sasl.Mechanism) (*conn, error) {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	stream := socket
	if secure != nil {
		if secure.ServerName == "" {
			secure = secure.Clone()
			secure.ServerName, _, _ = net.SplitHostPort(address)
		}
		stream = tls.Client(socket, secure)
	}
	c := &conn{socket: socket, wire: protocol.NewConn(stream, clientID)}
	if err = c.agreeOnVersions(ctx); err == nil && mechanism != nil {
		err = c.logIn(ctx, mechanism)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *conn) close() { _ = c.socket.Close() }

// fresh reports whether the broker can still be expected to take a request.
func (c *conn) fresh() bool {
	return time.Since(c.usedAt) < idleTimeout && (c.retireAt.IsZero() || time.Now().Before(c.retireAt))
}

// greet makes one of the requests that set a connection up.
func greet[Response protocol.Message](ctx context.Context, c *conn, request protocol.Message) (res Response, err error) {
	ctx, cancel := context.WithTimeout(ctx, greetTimeout)
	defer cancel()
	answer, err := c.RoundTrip(ctx, nil, request)
	if err != nil {
		return res, err
	}
	return answer.(Response), nil
}

func (c *conn) agreeOnVersions(ctx context.Context) error {
	res, err := greet[*apiversions.Response](ctx, c, new(apiversions.Request))
	if err != nil {
		return err
	}
	if res.ErrorCode != 0 {
		return kafkago.Error(res.ErrorCode)
	}
	versions := make(map[protocol.ApiKey]int16, len(res.ApiKeys))
	for _, offer := range res.ApiKeys {
		key := protocol.ApiKey(offer.ApiKey)
		versions[key] = key.SelectVersion(offer.MinVersion, offer.MaxVersion)
	}
	c.wire.SetVersions(versions)
	return nil
}

func (c *conn) logIn(ctx context.Context, mechanism sasl.Mechanism) error {
	handshake, err := greet[*saslhandshake.Response](ctx, c, &saslhandshake.Request{Mechanism: mechanism.Name()})
	if err != nil {
		return err
	}
	if handshake.ErrorCode != 0 {
		return kafkago.Error(handshake.ErrorCode)
	}
	exchange, message, err := mechanism.Start(ctx)
	for done := false; err == nil && !done; {
		sent := time.Now()
		var res *saslauthenticate.Response
		if res, err = greet[*saslauthenticate.Response](ctx, c, &saslauthenticate.Request{AuthBytes: message}); err != nil {
			return err
		}
		if res.ErrorCode != 0 {
			return kafkago.Error(res.ErrorCode)
		}
		// The broker hangs up on the first request after this time (KIP-368). A new
		// connection at half of it leaves a slow request the other half.
		if res.SessionLifetimeMs > 0 {
			c.retireAt = sent.Add(time.Duration(min(res.SessionLifetimeMs, 1<<40)) * time.Millisecond / 2)
		}
		done, message, err = exchange.Next(ctx, res.AuthBytes)
	}
	return err
}

// RoundTrip implements [kafkago.RoundTripper]. Once it has returned, nothing
// reads the request's buffers any more.
func (c *conn) RoundTrip(ctx context.Context, _ net.Addr, request kafkago.Request) (kafkago.Response, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, c.close)
	response, err := c.wire.RoundTrip(request)
	c.broken, c.usedAt = !keep() || err != nil, time.Now()
	if err != nil && ctx.Err() != nil {
		return nil, fmt.Errorf("no answer from %s: %w", c.socket.RemoteAddr(), ctx.Err())
	}
	c.mutedUntil = c.usedAt.Add(time.Duration(throttleMillis(response)) * time.Millisecond)
	return response, err
}

func throttleMillis(response kafkago.Response) int32 {
	switch r := response.(type) {
	case *produce.Response:
		return r.ThrottleTimeMs
	case *metadata.Response:
		return r.ThrottleTimeMs
	case *createtopics.Response:
		return r.ThrottleTimeMs
	case *describeconfigs.Response:
		return r.ThrottleTimeMs
	}
	return 0
}
