// Package wait has the two ways in which the collector's goroutines rest and are roused.
package wait

import (
	"context"
	"time"
)

// For sleeps, and returns the cause of ctx if that ends first.
func For(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Wake rouses the goroutine that receives from signal, and never blocks. The channel needs room
// for one value, so that a call is not lost while that goroutine is busy.
func Wake(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
