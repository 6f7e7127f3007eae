package monitor

import (
	"cmp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits, in bytes, on the text that is kept from routers.
const (
	maxName   = 255
	maxText   = 512
	maxReason = 64
)

// other stands for every label value beyond a limit.
const other = "other"

// clean returns valid UTF-8, which Prometheus insists on, of about limit bytes
// at most. It copies, so that a short result never pins a long message.
func clean(text string, limit int) string {
	if len(text) <= limit {
		return strings.Clone(strings.ToValidUTF8(text, "\uFFFD"))
	}
	cut := limit
	for cut > 0 && cut > limit-utf8.UTFMax && !utf8.RuneStart(text[cut]) {
		cut--
	}
	return strings.ToValidUTF8(text[:cut], "\uFFFD") + "…"
}

// label makes text fit to be the value of a label.
func label(text string, limit int) string { return printable(clean(text, limit)) }

// printable writes control characters as Go escapes such as \x1b. The format of
// Prometheus escapes only the line feed, so a router's name could otherwise send
// commands to the terminal of someone who reads /metrics with curl.
func printable(text string) string {
	if !strings.ContainsFunc(text, isControl) {
		return text
	}
	var out strings.Builder
	for _, r := range text {
		if isControl(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// isControl includes the characters that reorder or break a line of text.
func isControl(r rune) bool {
	return unicode.IsControl(r) || r >= utf8.RuneSelf && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// CompareNames orders names as people do, with edge2 before edge10.
func CompareNames(a, b string) int {
	for a != "" && b != "" {
		n, m := leadingDigits(a), leadingDigits(b)
		if n == 0 || m == 0 {
			n, m = 1, 1
		}
		if c := cmp.Or(cmp.Compare(n, m), cmp.Compare(a[:n], b[:m])); c != 0 {
			return c
		}
		a, b = a[n:], b[m:]
	}
	return cmp.Compare(len(a), len(b))
}

func leadingDigits(text string) (n int) {
	for n < len(text) && '0' <= text[n] && text[n] <= '9' {
		n++
	}
	return n
}
