// Package sinks defines what the collector needs of a destination for events.
// The destinations are in the packages below it.
//
// A sink only encodes and talks to its server. The collector reads the
// journal, fills one [Batch] while the one before is being sent, retries, and
// keeps the sink's place.
package sinks

import (
	"context"
	"errors"
	"time"

	"bmpcollector/event"
)

// Sink is one destination. Its constructor checks settings but contacts no
// server, so that a server that is down cannot stop the collector starting.
type Sink interface {
	// Open connects and prepares the destination. It is called until it
	// succeeds, before any Send.
	Open(ctx context.Context) error
	// Traits describes the sink. It may be called before Open.
	Traits() Traits
	// NewBatch returns an empty batch. A sink's batches are reused. Several may
	// be filled at once, while another is sent, but they are sent one at a time,
	// in order.
	NewBatch() Batch
	// Close releases the sink, opened or not. No Send is in progress.
	Close() error
}

// Traits tell the collector how to feed a sink.
type Traits struct {
	// Target names the destination, without secrets.
	Target string
	// Interval is the least time from one Send to the next, unless a batch is full.
	Interval time.Duration
	// Repeatable asks for the bounds of each batch to be stored before it is
	// sent. After a crash, the first batch then holds the same events as the
	// one that was in flight, which lets a server recognise the repeat.
	Repeatable bool
	// Queue is how many batches may wait between the one being filled and the
	// one being sent. A few keep both going if each takes under a millisecond.
	Queue int
	// Large says that a full batch takes tens of megabytes, and longer to send
	// than to fill. Batches are then filled one at a time, even for a backlog.
	Large bool
}

// Batch is a run of events in a sink's own encoding.
type Batch interface {
	// Add encodes events, which belong to one record. It must not keep them or
	// anything that they point to except strings. Routes that follow each other
	// often have the same Envelope and Attributes pointers, within one call.
	Add(events []event.Event)
	// Full reports that the batch has reached its preferred size. Add must
	// still work.
	Full() bool
	// Send delivers a batch that is not empty, and returns a nil error once the
	// server has acknowledged all of it. After an error it is called again with
	// nothing added. It returns promptly when ctx ends.
	Send(ctx context.Context) (Rejected, error)
	// Reset empties the batch.
	Reset()
}

// Sealer is a [Batch] with work to do once it is complete, such as compressing.
type Sealer interface {
	// Seal follows the last Add, on the goroutine that filled the batch, so several batches
	// are sealed at once. Send must also work without it. The mark stands for the end of
	// the batch, and is of use to a [Resumer].
	Seal(mark Mark)
}

// Mark is a place in the collector's journal. The zero value is no place.
type Mark = [32]byte

// Resumer is a [Sink] that stores the mark of each batch in one piece with its events.
// After a kill, the collector then repeats nothing that the sink has.
type Resumer interface {
	// LastMark returns the mark of the last batch that Open found in the destination.
	LastMark() Mark
}

// Rejected counts the events of a batch that the server will never accept.
// They are not retried.
type Rejected struct {
	Count int
	// Cause describes one of them.
	Cause error
}

// Syncer is a [Sink] whose Send returns before the events would survive a power
// cut. The collector keeps them until a later Sync has succeeded.
type Syncer interface {
	// Sync makes all that was sent before the call durable. It may run while a
	// batch is being sent. If it fails, the collector calls Close and Open, and
	// sends again all that followed the last Sync that succeeded.
	Sync(ctx context.Context) error
}

// LossReporter is a [Sink] that can find that its destination lacks events,
// because the server refused them or because a table has gone.
type LossReporter interface {
	// TakeLosses returns the losses that were found since the last call. It is
	// called after each Open and Send that succeeds.
	TakeLosses() []Loss
}

// Loss is data that a sink's destination will never have. The collector counts
// it and marks its sessions as suspect. It also sends the sink a data_loss
// event, before it moves the sink's place.
type Loss struct {
	// Reason and Detail are those of [event.DataLoss].
	Reason, Detail string
	// Sessions names the sessions that were struck. If it is empty, all that
	// are open were.
	Sessions []string
	// Stored says that the sink has put a data_loss event into the destination
	// itself, and needs none from the collector.
	Stored bool
}

// ErrSettings is wrapped by errors that only a person can cure, such as a wrong
// password or a missing right. At start-up it ends the collector; later the
// collector reports it and keeps trying.
var ErrSettings = errors.New("check the settings")
