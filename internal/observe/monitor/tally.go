package monitor

// maxSessionReasons limits the quirks, and the kinds of error, of one session.
const maxSessionReasons = 32

// tally counts messages by reason. It is a list, since a router has few
// reasons and may give the same one with every message.
type tally []tallyEntry

type tallyEntry struct {
	reason  string
	pending uint64
	message uint64 // the last one counted
}

// count counts a message once, however often it is given.
func (t *tally) count(reason string, message uint64) {
	for i := range *t {
		if entry := &(*t)[i]; entry.reason == reason || i == maxSessionReasons {
			if entry.message != message {
				entry.message = message
				entry.pending++
			}
			return
		}
	}
	if len(*t) == maxSessionReasons {
		reason = other
	}
	*t = append(*t, tallyEntry{reason: reason, pending: 1, message: message})
}

// publish moves the pending counts to counter and to published, whose entries
// are in the same order as the tally's.
func (t tally) publish(published []Reason, counter *cappedCounter) []Reason {
	for i := range t {
		entry := &t[i]
		if i == len(published) {
			published = append(published, Reason{Reason: clean(entry.reason, maxReason)})
		}
		if entry.pending > 0 {
			published[i].Count += entry.pending
			counter.with(published[i].Reason).Add(float64(entry.pending))
			entry.pending = 0
		}
	}
	return published
}
