package gcpace

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestPaceFollowsTheHeap(t *testing.T) {
	await := func(least, most uint64) {
		t.Helper()
		pace := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
			runtime.GC()
			metrics.Read(pace)
			if got := pace[0].Value.Uint64(); least <= got && got <= most {
				return
			} else if time.Now().After(deadline) {
				t.Fatalf("GOGC is %d, want %d to %d", got, least, most)
			}
		}
	}
	t.Setenv("GOGC", "")
	Start()
	held := make([]byte, ceiling*2/3)
	await(45, 50)
	Confine(&Share{Bytes: func() int64 { return ceiling * 2 / 3 }, Limit: ceiling * 2 / 3 * 5 / 4})
	await(24, 28) // A quarter, and as much again as the rest of the heap.
	Confine(nil)
	more := make([]byte, ceiling/3)
	await(leastPercent, leastPercent)
	most := make([]byte, 2*ceiling)
	await(22, 22) // A third of the two thirds that are above the ceiling.
	runtime.KeepAlive(most)
	runtime.KeepAlive(held)
	runtime.KeepAlive(more)
	await(100, 100)
}
