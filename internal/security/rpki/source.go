package rpki

import (
	"context"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"bmpcollector/event"
)

// Snapshot is a set together with where it came from and how long it holds.
type Snapshot struct {
	*Set
	From string
	// Updated is when the cache last confirmed the set, or when its file was made.
	Updated time.Time
	// Expires is zero if the set holds until another replaces it.
	Expires time.Time
}

// State says what a cache or a file is doing for the collector.
type State string

// The states.
const (
	Connecting State = "connecting"
	Active     State = "active"
	Standby    State = "standby"
	Down       State = "down"
)

// Status describes the data in force, and the places that it can come from.
type Status struct {
	// Ready is false if there is no data yet, or if it has expired.
	Ready   bool           `json:"ready"`
	Expired bool           `json:"expired,omitempty"`
	Source  string         `json:"source,omitempty"`
	ROAs    int            `json:"roas"`
	ASPAs   int            `json:"aspas"`
	Updated event.Time     `json:"updated,omitzero"`
	Expires event.Time     `json:"expires,omitzero"`
	Sources []SourceStatus `json:"sources"`
}

// SourceStatus describes one cache or file.
type SourceStatus struct {
	Name string `json:"name"`
	// Kind is "rtr" or "file".
	Kind  string `json:"kind"`
	State State  `json:"state"`
	// Version is the RTR version of the active cache.
	Version     *uint8     `json:"version,omitempty"`
	Errors      uint64     `json:"errors"`
	LastError   string     `json:"last_error,omitempty"`
	LastErrorAt event.Time `json:"last_error_at,omitzero"`
}

// Source keeps the current set. It is safe for concurrent use, and its readers never wait.
type Source struct {
	log     *slog.Logger
	limits  limits
	follow  func(context.Context)
	current atomic.Pointer[Snapshot]
	// tried is closed when there is data, or when every place has failed once.
	tried     chan struct{}
	markTried func()

	mu      sync.Mutex
	places  []SourceStatus
	expiry  *time.Timer
	changed func(*Snapshot)
	// hadData says that a snapshot was published, so that having none means it has expired.
	hadData bool
}

func newSource(kind string, names []string, log *slog.Logger) *Source {
	s := &Source{log: log, limits: defaultLimits, tried: make(chan struct{})}
	s.markTried = sync.OnceFunc(func() { close(s.tried) })
	for _, name := range names {
		s.places = append(s.places, SourceStatus{Name: name, Kind: kind, State: Standby})
	}
	s.places[0].State = Connecting
	return s
}

// Run keeps the set up to date until ctx ends. Unless changed is nil, it is called with
// each new snapshot, before any route is judged by it. It must return quickly.
func (s *Source) Run(ctx context.Context, changed func(*Snapshot)) {
	s.changed = changed
	s.follow(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.expiry != nil {
		s.expiry.Stop()
	}
}

// Tried is closed once there is data, or every cache or file has failed to give any.
func (s *Source) Tried() <-chan struct{} { return s.tried }

// Set returns the set in force. It is nil if there is none yet, or if it has expired.
func (s *Source) Set() *Set {
	if snapshot := s.current.Load(); snapshot != nil {
		return snapshot.Set
	}
	return nil
}

// Status returns the present state.
func (s *Source) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := Status{Sources: slices.Clone(s.places)}
	if c := s.current.Load(); c != nil {
		status.Ready, status.Source, status.ROAs, status.ASPAs = true, c.From, c.ROAs(), c.ASPAs()
		status.Updated, status.Expires = event.TimeOf(c.Updated), event.TimeOf(c.Expires)
	}
	status.Expired = s.hadData && !status.Ready
	return status
}

// largeSet is the number of ROAs from which a replaced set is worth a garbage collection.
const largeSet = 100_000

// publish puts a snapshot in force. Only the goroutine of Run calls it.
func (s *Source) publish(next *Snapshot) {
	previous := s.current.Load()
	replaced := previous == nil || previous.Set != next.Set
	if s.changed != nil {
		s.changed(next)
	}
	s.mu.Lock()
	if s.hadData = true; s.expiry != nil {
		s.expiry.Stop()
	}
	switch left := time.Until(next.Expires); {
	case next.Expires.IsZero():
		s.current.Store(next)
	case left > 0:
		s.current.Store(next)
		s.expiry = time.AfterFunc(left, func() { s.expire(next) })
	default:
		s.current.Store(nil)
	}
	s.mu.Unlock()
	if replaced && next.ROAs() >= largeSet {
		// A collection that saw both sets would let the heap grow to twice their size.
		debug.FreeOSMemory()
	}
}

func (s *Source) expire(snapshot *Snapshot) {
	if s.current.CompareAndSwap(snapshot, nil) {
		s.log.Error("the RPKI data has expired, so routes get no verdict", "from", snapshot.From, "updated", snapshot.Updated)
	}
}

// setState notes that a place works. version is nil unless it is the active cache.
func (s *Source) setState(place int, state State, version *uint8) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &s.places[place]
	if c := s.current.Load(); state == Active && p.State != Active && c != nil {
		s.log.Info("RPKI data loaded", "from", p.Name, "roas", c.ROAs(), "aspas", c.ASPAs())
	}
	if p.State, p.Version = state, version; state == Active {
		s.markTried()
	}
}

// fail notes that a place does not work. A failure that repeats is logged once.
func (s *Source) fail(place int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &s.places[place]
	if p.State != Down || p.Kind == "file" && p.LastError != err.Error() {
		s.log.Warn("cannot get RPKI data", "from", p.Name, "error", err)
	}
	p.State, p.Version, p.LastError, p.LastErrorAt = Down, nil, err.Error(), event.TimeOf(time.Now())
	p.Errors++
	if !slices.ContainsFunc(s.places, func(p SourceStatus) bool { return p.Errors == 0 }) {
		s.markTried()
	}
}
