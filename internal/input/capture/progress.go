package capture

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

const (
	// A file that is read within progressAfter shows nothing.
	progressAfter = time.Second
	progressEvery = 200 * time.Millisecond
	eraseLine     = "\r\x1b[K"
)

// Progress is a reader that shows on a terminal how much of a file was read.
type Progress struct {
	r        io.Reader
	terminal io.Writer // nil if there is none
	name     string
	size     int64 // 0 for a pipe
	read     int64
	started  time.Time
	due      time.Time
	shown    bool
}

// NewProgress reads file, and draws on status only if that is a terminal. Call
// Clear when done, and before writing anything else to status.
func NewProgress(file, status *os.File) *Progress {
	p := newProgress(file, nil, file.Name(), 0)
	if term.IsTerminal(int(status.Fd())) {
		p.terminal = status
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		p.size = info.Size()
	}
	return p
}

func newProgress(r io.Reader, terminal io.Writer, name string, size int64) *Progress {
	now := time.Now()
	return &Progress{r: r, terminal: terminal, name: name, size: size, started: now, due: now.Add(progressAfter)}
}

func (p *Progress) Read(b []byte) (int, error) {
	n, err := p.r.Read(b)
	p.read += int64(n)
	if p.terminal != nil && !time.Now().Before(p.due) {
		p.draw()
	}
	return n, err
}

func (p *Progress) draw() {
	elapsed := time.Since(p.started)
	line := fmt.Sprintf("%.1f MB, %.1f MB/s", float64(p.read)/1e6, float64(p.read)/1e6/elapsed.Seconds())
	if 0 < p.read && p.read <= p.size {
		left := time.Duration(float64(elapsed) * float64(p.size-p.read) / float64(p.read))
		line = fmt.Sprintf("%d%%, %s, %v left", 100*p.read/p.size, line, left.Round(time.Second))
	}
	// A line that wraps cannot be erased, so the name gives way.
	name := []rune(p.name)
	fmt.Fprintf(p.terminal, "%s%s: %s", eraseLine, string(name[max(0, len(name)-32):]), line)
	p.shown, p.due = true, time.Now().Add(progressEvery)
}

// Clear erases the progress line. A later Read draws it again.
func (p *Progress) Clear() {
	if p.shown {
		fmt.Fprint(p.terminal, eraseLine)
		p.shown = false
	}
}
