package terminal

import (
	"bufio"
	"io"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

const (
	// blockRows is how many rows are aligned together. It is above the most that one
	// answer has, so only a stream is written in several blocks.
	blockRows = 10_001
	// maxColumn keeps one long cell from pushing all other rows apart.
	maxColumn = 100
)

// table aligns rows under headings. It leaves out the columns that are empty,
// unless there are so many rows that it must start to write before the last.
type table struct {
	out      *bufio.Writer
	headings []string
	rows     [][]string
	widths   []int
	started  bool
}

func newTable(out io.Writer, headings ...string) *table {
	return &table{out: bufio.NewWriter(out), headings: headings, widths: make([]int, len(headings))}
}

func (t *table) add(cells ...string) error {
	for i := range cells {
		cells[i] = clean(cells[i])
		t.widths[i] = max(t.widths[i], min(maxColumn, displayWidth(cells[i])))
	}
	if t.rows = append(t.rows, cells); len(t.rows) < blockRows {
		return nil
	}
	for i := range t.widths {
		t.widths[i] = max(t.widths[i], 1)
	}
	return t.flush()
}

func (t *table) flush() error {
	if !t.started && len(t.rows) > 0 {
		for i, heading := range t.headings {
			if t.widths[i] > 0 {
				t.widths[i] = max(t.widths[i], len(heading))
			}
		}
		t.started = true
		t.write(t.headings)
	}
	for _, row := range t.rows {
		t.write(row)
	}
	t.rows = t.rows[:0]
	return t.out.Flush()
}

// write leaves an error for Flush to report.
func (t *table) write(cells []string) {
	gap := 0
	for i, cell := range cells {
		if t.widths[i] == 0 {
			continue
		}
		if cell != "" {
			_, _ = t.out.WriteString(strings.Repeat(" ", gap) + cell)
			gap = 0
		}
		gap += max(0, t.widths[i]-displayWidth(cell)) + 2
	}
	_ = t.out.WriteByte('\n')
}

func displayWidth(text string) (columns int) {
	for _, r := range text {
		if r < 0x300 {
			columns++
			continue
		}
		switch kind := width.LookupRune(r).Kind(); {
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			columns += 2
		case !unicode.In(r, unicode.Mn, unicode.Me):
			columns++
		}
	}
	return columns
}
