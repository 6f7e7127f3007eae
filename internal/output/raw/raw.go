// Package raw feeds the journal's BMP messages to a Kafka topic in OpenBMP's raw
// format. It only joins the journal's records, which are internal, to the public
// sink that does the work.
package raw

import (
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/sinks"
	"bmpcollector/sinks/kafka"
)

// New returns a sink whose batches take records. It contacts no broker.
func New(config kafka.Config) (sinks.Sink, error) {
	s, err := kafka.NewRaw(config)
	if err != nil {
		return nil, err
	}
	return sink{s, s.(sinks.LossReporter)}, nil
}

type sink struct {
	sinks.Sink
	sinks.LossReporter
}

func (s sink) NewBatch() sinks.Batch { return &batch{RawBatch: s.Sink.NewBatch().(kafka.RawBatch)} }

type batch struct {
	kafka.RawBatch
	from event.Envelope
}

var _ delivery.RecordBatch = (*batch)(nil)

// AddRecord leaves out the collector's own events, which are no BMP messages.
func (b *batch) AddRecord(s *record.Session, r *record.Record) {
	if !r.Own {
		b.from = event.Envelope{Collector: s.Collector, Session: s.ID, Router: s.Router, RouterIP: s.RouterIP, Received: r.Received}
		b.AddMessage(&b.from, r.Data)
	}
}
