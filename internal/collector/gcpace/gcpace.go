// Package gcpace keeps garbage from doubling the memory of a large collector.
//
// Go lets the heap grow by the size of all that is in use, stacks included, before
// it collects. That suits a small heap. With 10,000 routers, or a live RIB of a
// gigabyte, most of the heap is there to stay, and the same again would be wasted.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
)

const (
	// ceiling is the size up to which Go's own rule applies, in bytes. Where that rule
	// would let the heap and the stacks grow past it, they are collected sooner.
	ceiling = 160 << 20
	// leastPercent bounds the work. A collection reads all that is in use, so it
	// waits for at least this much garbage in proportion.
	leastPercent = 10
	// excessPercent of what is in use above the ceiling may be garbage too. Collecting a
	// live RIB takes most of a second, during which its lookups are slower.
	excessPercent = 33
)

// Start sets the pace anew after each collection, for the rest of the process. It
// does nothing if the user has chosen a pace with GOGC.
func Start() {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
	}
}

// Share is a part of the heap that must stay within Limit together with its garbage.
type Share struct {
	// Bytes returns how much of it is in use.
	Bytes func() int64
	Limit int64
}

var share atomic.Pointer[Share]

// Confine sets the one share of the process, or with nil removes it.
func Confine(s *Share) { share.Store(s) }

// percent lets the rest of the heap double, and the share grow to its limit.
func (s *Share) percent(inUse uint64) int {
	if s == nil {
		return 100
	}
	all, own := int64(max(inUse, 1)), s.Bytes()
	return int(max(leastPercent, 100*(max(0, all-own)+s.Limit-own)/all))
}

func adjust(struct{}) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	inUse := samples[0].Value.Uint64() + samples[1].Value.Uint64()
	debug.SetGCPercent(min(percent(inUse), share.Load().percent(inUse)))
	// The next collection finds this object unreachable. It holds a pointer so that
	// the runtime does not pack it together with others that are still in use.
	runtime.AddCleanup(new(*byte), adjust, struct{}{})
}

func percent(inUse uint64) int {
	if inUse > ceiling {
		return int(max(leastPercent, excessPercent*(inUse-ceiling)/inUse))
	}
	return int(min(100, max(leastPercent, 100*(ceiling-inUse)/max(inUse, 1))))
}
