package incidents

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/text/ratelog"
	"bmpcollector/internal/wait"
)

// Incident is an incident as the API shows it. It is never changed: each revision is a new one.
type Incident struct {
	event.Incident
	// Peer is nil unless the incident is about one peer.
	*event.Peer
	// Updated is the time of this revision.
	Updated event.Time `json:"updated"`
}

// kept is an incident with what a detector needs to take it up after a restart.
type kept struct {
	*Incident
	Memo memo `json:"memo"`
}

// maxKept bounds the incidents in a store, and each of its queues.
const maxKept = 20_000

// StoreOptions describe a [Store].
type StoreOptions struct {
	// Keep is how long an incident is kept after its end. 0 keeps it while there is room.
	Keep time.Duration
	// Path names the file on FS. Without one, the store is in memory alone.
	FS   disk.FS
	Path string
	// Raise, if set, writes revisions to the journal. It may wait. After an error they are given again.
	Raise func([]*Incident) error
	Log   *slog.Logger
}

// Store holds the incidents, keeps them in a file and passes each revision on. It is safe for
// concurrent use, and nothing that it calls can hold up a detector.
type Store struct {
	options   StoreOptions
	listeners []func(*Incident)

	mu   sync.Mutex
	byID map[string]kept
	held held
	// A revision waits in unsaved for the file and the listeners, and then in unraised for the
	// journal. raised has those that the journal has, of which the file does not know yet.
	unsaved          []kept
	unraised, raised []*Incident
	// stale says that the file must be written afresh.
	stale           bool
	pruned          event.Time
	opened          map[series]uint64
	dropped         uint64
	toSave, toRaise chan struct{}

	// These belong to Save.
	saving sync.Mutex
	file   disk.File
	lines  int
}

// OpenStore reads the file. If that fails, it logs why, sets the file aside and starts empty.
func OpenStore(options StoreOptions) *Store {
	options.Log = ratelog.New(options.Log, 3, time.Minute)
	s := &Store{
		options: options, byID: map[string]kept{}, opened: map[series]uint64{}, stale: true,
		toSave: make(chan struct{}, 1), toRaise: make(chan struct{}, 1),
	}
	s.load()
	return s
}

// Listen has listener told of each opening, change and end from now on, in their order, once
// they are saved. It must come before Run. The listener must not wait. One that has to survive a
// crash should remember the revisions that it has dealt with, and compare them with [Store.List].
func (s *Store) Listen(listener func(*Incident)) { s.listeners = append(s.listeners, listener) }

// Query selects incidents. The zero value selects all.
type Query struct {
	// Since and Until select those that were going on at some time between them.
	Since, Until event.Time
	State        event.IncidentState
	Kinds        []event.IncidentKind
}

func (q *Query) selects(i *Incident) bool {
	return (i.Ended == 0 || i.Ended >= q.Since) && (q.Until == 0 || i.Started <= q.Until) &&
		(q.State == "" || i.State == q.State) && (len(q.Kinds) == 0 || slices.Contains(q.Kinds, i.Kind))
}

// List returns the selected incidents, the latest to start first.
func (s *Store) List(q Query) (list []*Incident) {
	s.mu.Lock()
	for _, k := range s.byID {
		if q.selects(k.Incident) {
			list = append(list, k.Incident)
		}
	}
	s.mu.Unlock()
	slices.SortFunc(list, func(a, b *Incident) int { return compareStart(b, a) })
	return list
}

func compareStart(a, b *Incident) int {
	return cmp.Or(cmp.Compare(a.Started, b.Started), cmp.Compare(a.ID, b.ID))
}

// Get returns an incident, or nil.
func (s *Store) Get(id string) *Incident {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byID[id].Incident
}

// all returns the incidents, the oldest first. It needs the lock.
func (s *Store) all() []kept {
	list := make([]kept, 0, len(s.byID))
	for _, k := range s.byID {
		list = append(list, k)
	}
	slices.SortFunc(list, func(a, b kept) int { return compareStart(a.Incident, b.Incident) })
	return list
}

func (s *Store) put(k kept) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byID[k.ID] = k; k.Revision == 1 {
		s.opened[series{k.Kind, k.Severity}]++
	}
	if s.unsaved = append(s.unsaved, k); len(s.unsaved) > maxKept { // The disk may hang.
		s.unsaved, s.stale = s.unsaved[1:], true
		s.dropped++
	}
	if len(s.byID) > maxKept {
		s.makeRoom()
	}
	wait.Wake(s.toSave)
}

// makeRoom drops a tenth of the incidents that have ended: first the oldest of the least severe.
func (s *Store) makeRoom() {
	ended := slices.DeleteFunc(s.all(), func(k kept) bool { return k.State == event.IncidentOpen })
	slices.SortStableFunc(ended, func(a, b kept) int { return cmp.Compare(a.Severity.Rank(), b.Severity.Rank()) })
	for _, k := range ended[:(len(ended)+9)/10] {
		delete(s.byID, k.ID)
	}
	s.stale = true
}

// prune drops the incidents that ended longer ago than they are kept.
func (s *Store) prune(now event.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	keep := span(s.options.Keep)
	if keep == 0 || now >= s.pruned && now < s.pruned+min(keep/10, minute) {
		return
	}
	s.pruned = now
	for id, k := range s.byID {
		if k.State == event.IncidentResolved && k.Ended < now-keep {
			delete(s.byID, id)
		}
	}
}

func (s *Store) countDropped() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropped++
}

// Run saves the revisions and passes them on, until ctx ends.
func (s *Store) Run(ctx context.Context) {
	work := func(signal chan struct{}, step func()) {
		retry := time.NewTicker(time.Second)
		defer retry.Stop()
		for step(); ctx.Err() == nil; step() {
			select {
			case <-signal:
			case <-retry.C:
			case <-ctx.Done():
			}
		}
	}
	var raising sync.WaitGroup
	raising.Go(func() { work(s.toRaise, s.raise) })
	save := func() { _ = s.Save() } // It logs a failure, and is tried again.
	work(s.toSave, save)
	raising.Wait()
	s.raise()
	if save(); s.file != nil {
		_ = s.file.Close() // It has just been synced.
	}
}

// Save writes the revisions so far to the file, which Run does by itself.
func (s *Store) Save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	revisions := s.unsaved
	lines, afresh := s.nextLines()
	s.unsaved, s.raised, s.stale = nil, nil, false
	s.mu.Unlock()

	err := s.write(lines, afresh)
	if err != nil { // People are told all the same.
		s.options.Log.Warn("cannot save the incidents; retrying", "file", s.options.Path, "error", err)
	}
	for _, k := range revisions {
		for _, listener := range s.listeners {
			listener(k.Incident)
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.stale = s.stale || err != nil
	for _, k := range revisions {
		s.unraised = append(s.unraised, k.Incident)
	}
	if len(revisions) > 0 {
		wait.Wake(s.toRaise)
	}
	if excess := len(s.unraised) - maxKept; excess > 0 {
		s.unraised, s.dropped = s.unraised[excess:], s.dropped+uint64(excess)
	}
	return err
}

func (s *Store) raise() {
	const mostAtOnce = 256
	for {
		s.mu.Lock()
		some := slices.Clone(s.unraised[:min(len(s.unraised), mostAtOnce)])
		s.mu.Unlock()
		if len(some) == 0 || s.options.Raise != nil && s.options.Raise(some) != nil {
			return
		}
		s.mu.Lock()
		// Those that were dropped meanwhile are no longer in front.
		s.unraised, s.raised = s.unraised[slices.Index(s.unraised, some[len(some)-1])+1:], append(s.raised, some...)
		s.mu.Unlock()
		wait.Wake(s.toSave)
	}
}
