package journal

import (
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"

	"bmpcollector/internal/wait"
)

const stateName = "state"

// state is what the segments cannot tell about themselves, above all where the
// newest one should end. Its file is rewritten after each block, in place and
// within one disk sector, so it is never torn and needs no free space.
type state struct {
	// Format and ID repeat those of journal.json, which can be rebuilt from them.
	Format uint32
	ID     [idLen]byte
	// Boot is that of the run that wrote the open sessions. It is zero if the
	// journal may have lost some of their records.
	Boot bootID
	// End is the offset of the next block, and all before Synced is on the disk.
	End, Synced int64
	// Floor is an offset that the synced cursors of all sinks have reached.
	Floor int64
	// Dropped is the end of the last segment that was deleted to make room.
	Dropped int64
}

// bootID stands for one start of the machine. Zero is unknown.
type bootID [8]byte

func bootIDOf(text string) (id bootID) {
	if text != "" {
		sum := sha256.Sum256([]byte(text))
		copy(id[:], sum[:])
	}
	return id
}

// sameBoot reports whether all that was written under id is still there,
// whether it was synced or not.
func (j *Journal) sameBoot(id bootID) bool { return id == j.boot && id != bootID{} }

// changedState writes the state, and has it synced soon. The sync writes it
// again, and so reports an error that lasts.
func (j *Journal) changedState() {
	_ = j.writeState(j.state)
	j.stateDirty = true
	wait.Wake(j.dirty)
}

func (j *Journal) writeState(s state) error {
	b := append(append(be.AppendUint32(make([]byte, 0, 64), s.Format), s.ID[:]...), s.Boot[:]...)
	for _, n := range [...]int64{s.End, s.Synced, s.Floor, s.Dropped} {
		b = be.AppendUint64(b, uint64(n))
	}
	_, err := j.stateFile.WriteAt(appendChecksum(b), 0)
	return err
}

func appendChecksum(b []byte) []byte { return be.AppendUint32(b, crc32.Checksum(b, castagnoli)) }

// parseChecked reads a small file that holds a T and its checksum.
func parseChecked[T state | storedPlace | Place](b []byte) (value T, ok bool) {
	n, err := binary.Decode(b, be, &value)
	if err != nil || len(b) < n+4 || crc32.Checksum(b[:n], castagnoli) != be.Uint32(b[n:]) {
		return *new(T), false
	}
	return value, true
}
