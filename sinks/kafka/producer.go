package kafka

import (
	"context"
	"fmt"
	"time"

	"bmpcollector/sinks"
)

const (
	// maxRequest is the size of a request's records before compression. It fits
	// a broker's default limit even if the topic stores them uncompressed.
	maxRequest = 1_000_000
	// maxRecord is the size above which a record is not even offered: a broker
	// answers a huge request by hanging up, which would look like an outage.
	maxRecord = 16 << 20
)

// lane is one partition, and the part of a batch that goes to it.
type lane struct {
	partition int
	// end is the offset after the last record that was acknowledged, or 0.
	end int64

	runs []run
	next int // the first run that is not wholly acknowledged
	// ready are requests for the front of runs that were made in advance.
	ready []request
	// struck are the sessions of the rejected events.
	rejected sinks.Rejected
	struck   []string
	// fellBack is set if the partition has lost records that it had acknowledged.
	fellBack string
}

// advance drops size bytes of values from the front.
func (l *lane) advance(size int) {
	for size > 0 {
		r := &l.runs[l.next]
		n := min(size, len(r.values))
		if r.values, size = r.values[n:], size-n; len(r.values) == 0 {
			l.next++
		}
	}
}

// producer sends one request at a time.
type producer struct {
	sink *sink
	own  request
	// limit halves when the broker refuses a request and creeps back as it takes
	// them. That finds both a topic's size limit and the one record that breaks it.
	limit int
}

// drain sends a lane in order, until it is empty or a request fails.
func (p *producer) drain(ctx context.Context, c *cluster, l *lane) error {
	for l.next < len(l.runs) {
		r := p.next(l)
		err := l.send(ctx, c, r)
		if err != nil {
			l.ready = nil
		}
		switch {
		case err == nil:
			l.advance(r.valuesSize)
			p.limit = min(p.limit+p.limit/8+1, maxRequest)
		case !refusesRecords(err):
		case r.count > 1:
			p.limit, err = r.recordsSize/2, nil
		default:
			err = p.refused(ctx, c, l, err)
		}
		p.own.shrink()
		if err != nil {
			return fmt.Errorf("partition %d: %w", l.partition, err)
		}
	}
	return nil
}

// next returns a request for the front of a lane.
func (p *producer) next(l *lane) *request {
	if ready := l.ready; len(ready) > 0 && ready[0].recordsSize <= p.limit {
		l.ready = ready[1:]
		return &ready[0]
	}
	l.ready = nil
	p.sink.prepare(&p.own, l.runs[l.next:], p.limit)
	return &p.own
}

// send returns once the partition has the request.
func (l *lane) send(ctx context.Context, c *cluster, r *request) error {
	if r.err != nil {
		return r.err
	}
	stampRecordSet(r.recordSet, time.Now())
	offset, err := c.produce(ctx, l.partition, r.recordSet)
	if err == nil && offset >= 0 {
		if offset < l.end {
			l.fellBack = fmt.Sprintf("partition %d went back from offset %d to %d", l.partition, l.end, offset)
		}
		l.end = offset + int64(r.count)
	}
	return err
}
