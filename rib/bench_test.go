package rib

import (
	"encoding/binary"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/load"
)

// These are for profiling. BenchmarkLiveRIB in test/ measures the whole collector.

const tableRoutes = 1_200_000

func loadTable(b *testing.B, messages []byte) *RIB {
	r, session := New(Options{}), &record.Session{ID: "s", Router: "r"}
	var normalizer normalize.Normalizer
	for message := (record.Record{}); len(messages) > 0; message.Msg++ {
		length := binary.BigEndian.Uint32(messages[1:])
		message.Data, messages = messages[:length], messages[length:]
		normalizer.Normalize(session, &message, func(events []event.Event) { r.Apply(events...) })
	}
	if r.Stats().Routes != tableRoutes {
		b.Fatal(r.Stats())
	}
	return r
}

func BenchmarkApply(b *testing.B) {
	messages := load.Table{Routes: tableRoutes}.Bytes()
	for b.Loop() {
		b.ReportMetric(float64(loadTable(b, messages).Stats().Bytes)/tableRoutes, "B/route")
	}
}

func BenchmarkScan(b *testing.B) {
	r := loadTable(b, load.Table{Routes: tableRoutes}.Bytes())
	for b.Loop() {
		for range r.Routes(b.Context(), Query{Attributes: func(a *event.Attributes) bool { return *a.OriginASN == 5000 }}) {
		}
	}
}
