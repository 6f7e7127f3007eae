package names

import (
	"encoding/csv"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// ErrEmpty is for a file that is well formed and has no names, as a failed download leaves it.
var ErrEmpty = errors.New("has no names")

// Skipped tells of the lines of a file that could not be read. The public files are kept by
// hand, so one bad line must not cost all the others.
type Skipped struct {
	Count int
	// Line and Text are those of the first.
	Line int
	Text string
}

func (s Skipped) String() string {
	return fmt.Sprintf("lines that cannot be read are left out: %d, of which the first is line %d, %.60q", s.Count, s.Line, s.Text)
}

// eachLine passes read the lines that are neither empty nor comments. It fails if there are
// some and none can be read, since that is the wrong file.
func eachLine(text, example string, read func(line string) bool) (skipped Skipped, err error) {
	number, good := 0, false
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimFunc(line, isBlank)
		switch bare := strings.TrimLeft(line, delimiters+`" `); {
		case bare == "" || bare[0] == '#':
		case read(line):
			good = true
		default:
			if skipped.Count++; skipped.Count == 1 {
				skipped.Line, skipped.Text = number, line
			}
		}
	}
	switch {
	case good:
		return skipped, nil
	case skipped.Count == 0:
		return skipped, ErrEmpty
	}
	return skipped, fmt.Errorf("has no line such as %s; line %d is %.60q", example, skipped.Line, skipped.Text)
}

// delimiters are those with which spreadsheets save a table.
const delimiters = ",;\t|"

func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

// cells splits a line of a table. It returns nil if the quotes make no sense.
func cells(line string, delimiter byte) []string {
	list := strings.Split(line, string(delimiter))
	if strings.Contains(line, `"`) {
		reader := csv.NewReader(strings.NewReader(line))
		reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = rune(delimiter), true, delimiter != '\t'
		list, _ = reader.Read()
	}
	for i := range list {
		list[i] = tidy(list[i])
	}
	return list
}

// tidy makes a name one line with single spaces.
func tidy(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return isBlank(r) || unicode.IsControl(r) }), " ")
}
