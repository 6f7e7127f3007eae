package terminal

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// clean writes all that is not printable as an escape, as Go does. That includes
// line breaks, the controls of 8-bit terminals, and marks that reverse the text.
func clean(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, unprintable) {
		return text
	}
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 || unprintable(r) {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		} else {
			b.WriteString(text[:size])
		}
		text = text[size:]
	}
	return b.String()
}

func unprintable(r rune) bool { return !unicode.IsPrint(r) }

// appendCleanJSON does the same for JSON, which has escaped the ASCII controls
// already, and which keeps its meaning.
func appendCleanJSON(dst, text []byte) []byte {
	for len(text) > 0 {
		plain := 0
		for plain < len(text) && text[plain] < 0x7F {
			plain++
		}
		if dst, text = append(dst, text[:plain]...), text[plain:]; len(text) == 0 {
			break
		}
		r, size := utf8.DecodeRune(text)
		if text = text[size:]; !unprintable(r) {
			dst = utf8.AppendRune(dst, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			dst = fmt.Appendf(dst, `\u%04x`, unit)
		}
	}
	return dst
}

// formula finds the signs that make a spreadsheet run a cell. In many locales it
// also starts a new cell at a semicolon.
var formula = regexp.MustCompile(`(^|;)([ "]*[-=+@＝＋－＠])`)

// cleanCell puts an apostrophe before each such sign.
func cleanCell(text string) string {
	if text = clean(text); !strings.ContainsAny(text, "-=+@＝＋－＠") {
		return text
	}
	return formula.ReplaceAllString(text, "$1'$2")
}
