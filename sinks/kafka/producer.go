package kafka

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

const (
	// maxRequest is the size of a request's records before compression. It fits
	// a broker's default limit even if the topic stores them uncompressed.
	maxRequest = 1_000_000
	// maxRecord is the size above which an event is not even offered: a broker
	// answers a huge request by hanging up, which would look like an outage.
	maxRecord = 16 << 20
	// smallRecord is the size that any usable topic accepts.
	smallRecord = 1 << 10
)

// lane is the part of a batch that goes to one partition.
type lane struct {
	partition int
	runs      []run
	next      int // the first run that is not wholly acknowledged
	rejected  sinks.Rejected
}

// advance drops size bytes of lines from the front.
func (l *lane) advance(size int) {
	for size > 0 {
		r := &l.runs[l.next]
		n := min(size, len(r.lines))
		if r.lines, size = r.lines[n:], size-n; len(r.lines) == 0 {
			l.next++
		}
	}
}

// reject replaces the first event with a data_loss event of the same identity.
func (l *lane) reject(cause error) error {
	r := l.runs[l.next]
	line, _, _ := bytes.Cut(r.lines, []byte{'\n'})
	if r.standIn {
		if len(r.key)+len(line) <= smallRecord {
			return settingsError("the topic refuses even an event of %d bytes (%v)", len(line), cause)
		}
		l.advance(len(line) + 1) // The router's name alone is too much. The event is counted already.
		return nil
	}
	var lost struct {
		event.Envelope
		Idx uint32 `json:"idx"`
	}
	if err := json.Unmarshal(line, &lost); err != nil {
		return fmt.Errorf("reading back a refused event: %w", err)
	}
	lost.UnknownTLVs, lost.Quirks = nil, nil
	detail := fmt.Sprintf("Kafka refused a %s event of %d bytes: %s", r.kind, len(line), cause)
	standIn := new(event.Encoder).AppendLines(nil, []event.Event{{
		Envelope: &lost.Envelope, Idx: lost.Idx,
		Body: &event.DataLoss{Reason: "rejected", Detail: fmt.Sprintf("%.200s", detail), Bytes: uint64(len(line))},
	}})
	l.advance(len(line) + 1)
	l.runs = slices.Insert(l.runs, l.next, run{key: r.key, kind: event.TypeDataLoss, lines: standIn, standIn: true})
	l.rejected.Count++
	l.rejected.Cause = fmt.Errorf("router %.80q, session %s, msg %d, idx %d: %s", lost.Router, lost.Session, lost.Msg, lost.Idx, detail)
	return nil
}

// producer sends one request at a time.
type producer struct {
	records   []byte
	recordSet []byte
	// limit halves when the broker refuses a request and creeps back as it takes
	// them. That finds both a topic's size limit and the one event that breaks it.
	limit int
}

// drain sends a lane in order, until it is empty or a request fails.
func (p *producer) drain(ctx context.Context, c *cluster, l *lane) error {
	for l.next < len(l.runs) {
		var count, size int
		p.records, count, size = appendRecords(p.records[:0], l.runs[l.next:], p.limit)
		var err error = kafkago.MessageSizeTooLarge
		if len(p.records) <= maxRecord {
			p.recordSet = appendRecordSet(p.recordSet[:0], p.records, count, time.Now())
			err = c.produce(ctx, l.partition, p.recordSet)
		}
		switch {
		case err == nil:
			l.advance(size)
			p.limit = min(p.limit+p.limit/8+1, maxRequest)
		case !refusesRecords(err):
			p.recordSet = nil // The request may still be reading it.
			return fmt.Errorf("partition %d: %w", l.partition, err)
		case count > 1:
			p.limit = len(p.records) / 2
		default:
			if err := l.reject(err); err != nil {
				return err
			}
		}
		if cap(p.records) > 2*maxRequest {
			p.records, p.recordSet = nil, nil
		}
	}
	return nil
}
