package kafka

import (
	"context"
	"fmt"
	"time"

	kafkago "github.com/segmentio/kafka-go"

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
	sink       *sink
	compressor compressor
	records    []byte
	recordSet  []byte
	// limit halves when the broker refuses a request and creeps back as it takes
	// them. That finds both a topic's size limit and the one record that breaks it.
	limit int
}

// drain sends a lane in order, until it is empty or a request fails.
func (p *producer) drain(ctx context.Context, c *cluster, l *lane) error {
	for l.next < len(l.runs) {
		count, size, err := p.send(ctx, c, l, l.runs[l.next:])
		switch {
		case err == nil:
			l.advance(size)
			p.limit = min(p.limit+p.limit/8+1, maxRequest)
		case !refusesRecords(err):
		case count > 1:
			p.limit, err = len(p.records)/2, nil
		default:
			err = p.refused(ctx, c, l, err)
		}
		if cap(p.records) > 2*maxRequest {
			p.records, p.recordSet = nil, nil
		}
		if err != nil {
			return fmt.Errorf("partition %d: %w", l.partition, err)
		}
	}
	return nil
}

// send makes one request of the front of runs. It returns the number of records
// in it, and the size of their values.
func (p *producer) send(ctx context.Context, c *cluster, l *lane, runs []run) (count, size int, err error) {
	p.records, count, size = appendRecords(p.records[:0], p.sink.format, runs, p.limit)
	if len(p.records) > maxRecord {
		return count, size, kafkago.MessageSizeTooLarge
	}
	if p.recordSet, err = appendRecordSet(p.recordSet[:0], &p.compressor, p.records, count, time.Now()); err != nil {
		return count, size, fmt.Errorf("compressing: %w", err)
	}
	offset, err := c.produce(ctx, l.partition, p.recordSet)
	if err == nil && offset >= 0 {
		if offset < l.end {
			l.fellBack = fmt.Sprintf("partition %d went back from offset %d to %d", l.partition, l.end, offset)
		}
		l.end = offset + int64(count)
	}
	return count, size, err
}
