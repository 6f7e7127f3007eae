package journal

import (
	"crypto/sha256"
	"encoding/binary"
)

// Mark is a position that a sink can store with its events, in the same write. The
// cursor is stored a moment later, so after a kill the mark may be ahead of it.
type Mark = [32]byte

type markFields struct {
	// Origin stands for the journal and the machine's boot. A power cut can take data
	// from the journal that the sink has seen, and other data then gets its offsets.
	Origin [12]byte
	Position
}

func (j *Journal) markOrigin() [12]byte {
	sum := sha256.Sum256(append([]byte(j.id), j.boot[:]...))
	return [12]byte(sum[:])
}

// Mark returns the mark of a position.
func (c *Cursor) Mark(p Position) (mark Mark) {
	_, _ = binary.Encode(mark[:], be, markFields{c.j.markOrigin(), p}) // It fits.
	return mark
}

// AdvanceToMark calls Advance if mark is one of this journal's, and lies ahead.
func (c *Cursor) AdvanceToMark(mark Mark) {
	var m markFields
	_, _ = binary.Decode(mark[:], be, &m) // It fits.
	if m.Origin == c.j.markOrigin() && c.j.boot != (bootID{}) && c.Written().Before(m.Position) && !(Position{Offset: c.j.Status().End}).Before(m.Position) {
		c.Advance(m.Position)
	}
}
