package main

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"bmpcollector/tsvector"
)

const (
	stratumUnsynchronized = 16 // RFC 5905, section 7.3

	// settleTime keeps the first announcement out of a new session's initial
	// exchange, where it would count as a table dump.
	settleTime = time.Second
	// reminderTime is how often a session that stays down is logged.
	reminderTime = 30 * time.Second
)

// router is what the schedule needs of a BGP session.
type router interface {
	// announce sends every prefix with the given value of the BGP-TS attribute.
	announce(vector []byte) error
	withdraw() error
	// established reports each change of the session's state.
	established() <-chan bool
}

func runBeacon(ctx context.Context, s settings, log *slog.Logger) error {
	session, err := openSession(s, log)
	if err != nil {
		return fmt.Errorf("peer %s: %w", s.peer, err)
	}
	defer session.close()
	if synced, err := clockSynced(); !synced {
		if err != nil {
			log = log.With("clock_error", err)
		}
		log.Warn("the clock is not synchronized; times since the origin will be marked so")
	}
	log.Info("connecting", "peer", s.peer)
	return schedule{s, session, log, clockSynced}.run(ctx)
}

// schedule decides when the prefixes are announced and withdrawn.
type schedule struct {
	settings
	router      router
	log         *slog.Logger
	clockSynced func() (bool, error)
}

// run returns, with the prefixes withdrawn, when ctx ends or the count is done.
func (s schedule) run(ctx context.Context) error {
	var up, announced bool
	var rounds uint
	timer := time.NewTimer(reminderTime)
	defer timer.Stop()
	for s.count == 0 || rounds < s.count || announced {
		var next time.Duration
		select {
		case <-ctx.Done():
			if announced {
				return s.withdraw()
			}
			return nil
		case up = <-s.router.established():
			if up {
				s.log.Info("session established", "peer", s.peer)
				next = settleTime
			} else {
				s.log.Warn("session lost", "peer", s.peer)
				next = reminderTime
			}
		case <-timer.C:
			if next = s.halfInterval(); !up {
				s.log.Warn("no session yet; check the router's neighbor address, AS and password", "peer", s.peer)
				next = reminderTime
			} else if !announced {
				if err := s.announce(); err != nil {
					return err
				}
				announced = true
				rounds++
				timer.Reset(next)
				continue
			}
		}
		// This covers a lost session too: the next one must not get an old stamp.
		if announced {
			if err := s.withdraw(); err != nil {
				return err
			}
			announced = false
		}
		timer.Reset(next)
	}
	return nil
}

// halfInterval varies by a tenth either way. On a fixed beat the beacon would
// always meet the routers' timers in one phase, and a clock with a constant
// fraction of a second could not be told from a skewed one.
func (s schedule) halfInterval() time.Duration {
	half := s.interval / 2
	return half - half/10 + rand.N(half/5)
}

func (s schedule) announce() error {
	speaker := tsvector.Speaker{ASN: s.asn, RouterID: s.routerID, Format: s.format, Stratum: stratumUnsynchronized}
	// An unreadable clock counts as unsynchronized, and was logged at the start.
	if synced, _ := s.clockSynced(); synced {
		speaker.Synced, speaker.Stratum = true, s.stratum
	}
	now := time.Now()
	vector, err := speaker.Send(speaker.Originate(now), now, tsvector.Propagate).AppendBinary(nil)
	if err == nil {
		err = s.router.announce(vector)
	}
	if err != nil {
		return fmt.Errorf("announcing to %s: %w", s.peer, err)
	}
	s.log.Info("announced", "prefixes", s.prefixes, "origin", now.UTC().Format("2006-01-02T15:04:05.000000Z"), "synced", speaker.Synced)
	return nil
}

func (s schedule) withdraw() error {
	if err := s.router.withdraw(); err != nil {
		return fmt.Errorf("withdrawing from %s: %w", s.peer, err)
	}
	s.log.Info("withdrawn", "prefixes", s.prefixes)
	return nil
}
