package selector

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

// momentLayouts are tried in turn, once the date and the time are joined by a T.
// Go reads a fraction after the seconds by itself.
var momentLayouts = []string{
	"2006-01-02T15:04:05Z07:00", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", "2006-01-02",
}

var (
	dateAndTime = regexp.MustCompile(`^(\d{4}-\d\d-\d\d) +`)
	// A plus sign that was not escaped in a URL arrives as a space.
	spacedZone = regexp.MustCompile(` +\+?(\d\d:?\d\d)$`)
	timeOfDay  = regexp.MustCompile(`^(\d\d?)(:\d\d.*)$`)
	timeAgo    = regexp.MustCompile(`^-?(?:(\d{1,5})d)?(\d[\d.hmsuµn]*[hms])?(?:ago)?$`)
)

// ParseMoment reads a time in RFC 3339, one such as "2026-12-01 03:12", which is
// in UTC unless it says otherwise, a time of day such as 10:45, which is the latest one
// that has passed, or a duration before now, such as 15m or 2d.
func ParseMoment(text string, now time.Time) (time.Time, error) {
	if strings.EqualFold(text, "now") {
		return now, nil
	}
	if ago, ok := parseAgo(strings.ReplaceAll(strings.ToLower(text), " ", "")); ok && ago < now.Sub(time.Unix(0, 0)) {
		return now.Add(-ago), nil
	}
	if m := timeOfDay.FindStringSubmatch(text); m != nil {
		// A zone can put the time on the day before or after that of UTC.
		for day := 1; day >= -2; day-- {
			dated := fmt.Sprintf("%s %02s%s", now.UTC().AddDate(0, 0, day).Format(time.DateOnly), m[1], m[2])
			if t, err := ParseMoment(dated, now); err == nil && !t.After(now.Add(time.Minute)) {
				return t, nil
			}
		}
	}
	joined := dateAndTime.ReplaceAllString(strings.TrimSuffix(strings.ToUpper(text), " UTC"), "${1}T")
	joined = strings.ReplaceAll(spacedZone.ReplaceAllString(joined, "+$1"), " ", "")
	for _, layout := range momentLayouts {
		// ClickHouse holds no time outside these years.
		if t, err := time.Parse(layout, joined); err == nil && t.Unix() > 0 && t.Year() < 2262 {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a moment such as 2026-12-01T03:12:00Z, 2026-12-01 03:12 (UTC) or 15m (ago)", text)
}

func parseAgo(text string) (ago time.Duration, ok bool) {
	m := timeAgo.FindStringSubmatch(text)
	if m == nil || m[1]+m[2] == "" {
		return 0, false
	}
	days, _ := time.ParseDuration("0" + m[1] + "h") // The pattern admits only what fits.
	if m[2] != "" {
		var err error
		if ago, err = time.ParseDuration(m[2]); err != nil {
			return 0, false
		}
	}
	ago += 24 * days
	return ago, ago >= 0
}
