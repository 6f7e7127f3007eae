package kafka

import (
	"fmt"

	kafkago "github.com/segmentio/kafka-go"
)

// request is the front of some runs, as one compressed record batch.
type request struct {
	recordSet []byte
	// It has count records, which take recordsSize bytes before compression, and
	// valuesSize bytes of the runs.
	count, recordsSize, valuesSize int
	// err says why it cannot be sent.
	err error
}

// shrink keeps one huge record from costing memory for good.
func (r *request) shrink() {
	if cap(r.recordSet) > 2*maxRequest {
		r.recordSet = nil
	}
}

// workbench is what it takes to make a request.
type workbench struct {
	compressor compressor
	records    []byte
}

// prepare makes r of as many records as fit limit, but at least one. It is safe for concurrent use.
func (s *sink) prepare(r *request, runs []run, limit int) {
	w := s.workbenches.Get().(*workbench)
	w.records, r.count, r.valuesSize = appendRecords(w.records[:0], s.format, runs, limit)
	if r.recordsSize = len(w.records); r.recordsSize > maxRecord {
		r.err = kafkago.MessageSizeTooLarge
	} else if r.recordSet, r.err = appendRecordSet(r.recordSet[:0], &w.compressor, w.records, r.count); r.err != nil {
		r.err = fmt.Errorf("compressing: %w", r.err)
	}
	if cap(w.records) <= 2*maxRequest {
		s.workbenches.Put(w)
	}
}
