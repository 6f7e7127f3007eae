package monitor

import (
	"strings"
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
