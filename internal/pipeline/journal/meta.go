package journal

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"path/filepath"
	"strings"

	"bmpcollector/internal/files/disk"
)

// formatVersion covers the files of this package and the blocks of package
// record. Format 1 had only journal.json, the lock, segments and cursors.
const formatVersion = 2

const (
	metaName = "journal.json"
	idLen    = 16
)

// meta is the content of journal.json.
type meta struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	// Sinks and Absent name the cursors that should exist, so that a sink whose
	// cursor has gone is not taken for a new one.
	Sinks  []string `json:"sinks,omitempty"`
	Absent []string `json:"absent,omitempty"`

	text    []byte // As it was read.
	rebuilt bool   // The lists are unknown.
}

func (j *Journal) named(name string) string { return filepath.Join(j.opts.Dir, name) }

// readIfExists returns nothing for a file that is missing.
func (j *Journal) readIfExists(name string) ([]byte, error) {
	data, err := disk.ReadFile(j.fs, j.named(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// loadIdentity reads journal.json and the state. Either can stand in for the
// other, because both hold the ID, without which no frame can be checked.
func (j *Journal) loadIdentity() (m meta, hasState bool, err error) {
	text, err := j.readIfExists(metaName)
	if err != nil {
		return m, false, err
	}
	stored, err := j.readIfExists(stateName)
	if err != nil {
		return m, false, err
	}
	j.state, hasState = parseChecked[state](stored)
	damage := json.Unmarshal(text, &m)
	if format := max(m.Format, int(j.state.Format)); format > formatVersion {
		return m, false, fmt.Errorf("it has format %d, and this release reads formats 1 to %d; run a later release", format, formatVersion)
	}
	switch {
	case len(text) == 0:
		damage = errors.New("it is missing or empty")
	case damage == nil && (m.Format < 1 || len(m.ID) != idLen || hasState && m.ID != string(j.state.ID[:])):
		damage = errors.New("its format or ID is wrong")
	}
	switch {
	case damage == nil:
	case hasState:
		j.opts.Log.Warn(metaName+" was damaged, and is rebuilt from the file "+stateName, "cause", damage)
		m = meta{Format: formatVersion, ID: string(j.state.ID[:]), rebuilt: true}
	case len(j.segments) == 0:
		m = meta{Format: formatVersion, ID: strings.ToLower(rand.Text()[:idLen])}
	default:
		return m, false, fmt.Errorf("%s is damaged (%w), and the segments cannot be read without the ID that it held; "+
			"restore it from a backup, or move the directory away to start afresh without the events that wait in it", metaName, damage)
	}
	m.text = text
	j.id, j.seed = m.ID, crc32.Checksum([]byte(m.ID), castagnoli)
	j.state.Format, j.state.ID = formatVersion, [idLen]byte([]byte(m.ID))
	return m, hasState, nil
}

// storeMeta writes nothing if nothing has changed, since the disk may be full.
func (j *Journal) storeMeta(old meta, absent []string) error {
	text, err := json.Marshal(meta{Format: formatVersion, ID: j.id, Sinks: j.opts.Sinks, Absent: absent})
	if text = append(text, '\n'); err != nil || bytes.Equal(text, old.text) {
		return err
	}
	return disk.Replace(j.fs, j.named(metaName), text)
}
