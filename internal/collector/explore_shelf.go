package collector

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/observe/lookingglass"
)

// shelf is the file that marks a data directory as one of recordings, and says of which.
type shelf struct {
	Format int         `json:"format"`
	Files  []shelfItem `json:"files"`
	// End is the recordings' last moment. It is 0 until they are loaded whole.
	End event.Time `json:"end,omitzero"`
	// Flaws says what they lack.
	Flaws []lookingglass.Flaw `json:"flaws,omitempty"`

	dir string
}

type shelfItem struct {
	Path     string     `json:"path"`
	Size     int64      `json:"size"`
	Modified event.Time `json:"modified,omitzero"`
}

const (
	shelfFile   = "recordings"
	shelfFormat = 1
)

// claimShelf refuses a directory that holds anything else than these files, such as a collector's data.
func claimShelf(dir string, paths []string) (*shelf, error) {
	wanted := &shelf{Format: shelfFormat, dir: dir}
	for _, path := range paths {
		item := shelfItem{Path: path}
		if path != "-" {
			info, err := os.Stat(path)
			if err != nil {
				return nil, err
			}
			item.Path, _ = filepath.Abs(path) // Without a working directory, Stat would have failed.
			item.Size, item.Modified = info.Size(), event.TimeOf(info.ModTime())
		}
		wanted.Files = append(wanted.Files, item)
	}
	slices.SortFunc(wanted.Files, func(a, b shelfItem) int { return strings.Compare(a.Path, b.Path) })

	found := &shelf{dir: dir}
	text, err := os.ReadFile(filepath.Join(dir, shelfFile))
	if err == nil {
		err = json.Unmarshal(text, found)
	}
	entries, _ := os.ReadDir(dir)
	switch isNew := errors.Is(err, fs.ErrNotExist); {
	case isNew && len(entries) > 0:
		return nil, fmt.Errorf("%s holds other data than recordings; name a new or an empty directory", dir)
	case !isNew && (err != nil || found.Format != shelfFormat):
		return nil, errors.Join(fmt.Errorf("%s is damaged, or was written by a later release", filepath.Join(dir, shelfFile)), err)
	case found.End == 0 && len(paths) == 0:
		return nil, fmt.Errorf("%s holds no recordings that were loaded whole; name the files", dir)
	case found.End == 0:
		return wanted, errors.Join(os.MkdirAll(dir, 0o750), wanted.save())
	case len(paths) > 0 && (!slices.Equal(found.Files, wanted.Files) || slices.Contains(paths, "-")):
		return nil, fmt.Errorf("%s holds other recordings, such as %s; name no file to open those, or name another directory", dir, found.Files[0].Path)
	}
	return found, nil
}

func (s *shelf) save() error {
	text, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return disk.Replace(disk.OS, filepath.Join(s.dir, shelfFile), text)
}

// clear removes what a load that was interrupted has left. It needs the journal's lock on the directory.
func (s *shelf) clear(*Collector) (stage, error) {
	return stage{}, errors.Join(os.RemoveAll(filepath.Join(s.dir, "history")), os.RemoveAll(filepath.Join(s.dir, "incidents")))
}
