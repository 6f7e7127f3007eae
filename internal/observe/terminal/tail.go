package terminal

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/config"
)

// TailOptions are the flags and words of the tail command.
type TailOptions struct {
	Filter, Format string
	// Count ends the command after that many events, unless it is 0.
	Count int
}

const (
	pollInterval = 200 * time.Millisecond
	// The first answer has this many recent events, and later ones all that fit.
	recentEvents, pollEvents = "10", "500"
)

type eventsReply struct {
	Next     string        `json:"next"`
	Skipped  bool          `json:"skipped"`
	Events   []event.Event `json:"events"`
	Warnings []string      `json:"warnings"`
}

// Tail prints events as they arrive, until ctx ends. Once it has reached the
// collector, it outlasts a restart.
func (t *Terminal) Tail(ctx context.Context, o TailOptions) error {
	if err := CheckFormat(o.Format, "text", "json"); err != nil {
		return err
	}
	if _, err := config.ParseFilter(o.Filter); err != nil {
		return UsageError{err}
	}
	if o.Count < 0 {
		return usageError("--count: %s is negative", fmt.Sprint(o.Count))
	}
	query := url.Values{"filter": {o.Filter}, "limit": {recentEvents}}
	var lost, skipping bool
	known := t.namer(ctx)
	for left, pause := o.Count, time.Duration(0); ; pause = pollInterval {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		first := !query.Has("after")
		reply, err := get[eventsReply](ctx, t, "events", query)
		refused, _ := errors.AsType[refusal](err)
		switch {
		case ctx.Err() != nil, refused.code == http.StatusTooManyRequests:
			continue
		case err != nil && (first || refused.code == http.StatusUnauthorized):
			return err
		case err != nil:
			if !lost {
				t.note(err.Error() + "; trying again")
			}
			lost = true
			continue
		case first:
			t.warn(reply.Warnings)
		case lost:
			t.note("the collector answers again")
		}
		if reply.Skipped && !first && !skipping {
			t.note("events are arriving faster than tail can follow, so some are skipped; a sink gets them all")
		}
		lost, skipping = false, reply.Skipped && !first
		if o.Count > 0 {
			reply.Events = reply.Events[:min(left, len(reply.Events))]
		}
		if _, err := t.out.Write(appendEvents(nil, o.Format, reply.Events, known)); err != nil {
			return err
		}
		if left -= len(reply.Events); o.Count > 0 && left == 0 {
			return nil
		}
		query.Set("after", reply.Next)
		query.Set("limit", pollEvents)
	}
}

func appendEvents(dst []byte, format string, events []event.Event, n *namer) []byte {
	if format == "json" {
		return appendCleanJSON(dst, new(event.Encoder).AppendLines(nil, events))
	}
	for i := range events {
		dst = appendLine(dst, &events[i], n)
	}
	return dst
}
