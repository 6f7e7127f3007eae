package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// sizeUnits[i] is 1024 to the power of i.
var sizeUnits = []string{"B", "KiB", "MiB", "GiB", "TiB"}

// quantity splits "1.5 GiB" into its number and its unit.
var quantity = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?)\s*([A-Za-z]*)$`)

func size[T int | int64](field *T, least, most T) value {
	format := func(n T) string { return formatSize(int64(n)) }
	return scalar[T]{field, func(s string) (T, error) {
		bytes, err := parseSize(s)
		if err == nil && (bytes < float64(least) || bytes > float64(most)) {
			err = fmt.Errorf("%q is not from %s to %s", s, format(least), format(most))
		}
		return T(bytes), err
	}, format}
}

// parseSize returns a float so that no size can wrap around into range.
func parseSize(s string) (float64, error) {
	hint := ""
	if m := quantity.FindStringSubmatch(s); m != nil {
		n, _ := strconv.ParseFloat(m[1], 64) // only range errors remain, and they give +Inf
		if m[2] == "" {
			return n, nil
		}
		if i := slices.IndexFunc(sizeUnits, func(u string) bool { return strings.EqualFold(u, m[2]) }); i >= 0 {
			return n * float64(int64(1)<<(10*i)), nil
		}
		// "GB" means 1000³ to some and 1024³ to others, so it is not guessed.
		if i := strings.Index("KMGT", strings.ToUpper(m[2][:1])); i >= 0 {
			hint = suggest(m[1] + sizeUnits[i+1])
		}
	}
	return 0, fmt.Errorf("%q is not a size in bytes, KiB, MiB, GiB or TiB%s", s, hint)
}

func formatSize(n int64) string {
	unit := 0
	for ; n != 0 && n%1024 == 0 && unit < len(sizeUnits)-1; unit++ {
		n /= 1024
	}
	return strconv.FormatInt(n, 10) + sizeUnits[unit]
}

func duration(field *time.Duration, least, most time.Duration) value {
	return scalar[time.Duration]{field, func(s string) (time.Duration, error) {
		d, err := parseDuration(s)
		if err == nil && (d < least || d > most) {
			err = fmt.Errorf("%q is not from %s to %s", s, formatDuration(least), formatDuration(most))
		}
		return d, err
	}, formatDuration}
}

var (
	leadingDays = regexp.MustCompile(`^([0-9]{1,5}(?:\.[0-9]+)?)(d|w|mo|y)([0-9].*)?$`)
	daysIn      = map[string]float64{"d": 1, "w": 7, "mo": 30, "y": 365}
	// unitWords are spellings to suggest a unit for.
	unitWords = map[string]string{
		"msec": "ms", "millis": "ms", "milliseconds": "ms", "sec": "s", "secs": "s", "second": "s", "seconds": "s",
		"min": "m", "mins": "m", "minute": "m", "minutes": "m", "hr": "h", "hrs": "h", "hour": "h", "hours": "h",
		"day": "d", "days": "d", "ms": "ms", "s": "s", "h": "h", "d": "d", "w": "w", "wk": "w", "week": "w", "weeks": "w",
		"mo": "mo", "mon": "mo", "month": "mo", "months": "mo", "y": "y", "yr": "y", "year": "y", "years": "y",
	}
)

// parseDuration reads Go's durations, and also days, weeks, months and years ("4w", "1d12h").
func parseDuration(s string) (time.Duration, error) {
	const tooManyDays = 100_000 // More than any setting takes, and less than a Duration holds.
	rest, days := strings.ReplaceAll(s, " ", ""), 0.0
	for m := leadingDays.FindStringSubmatch(rest); m != nil; m = leadingDays.FindStringSubmatch(rest) {
		n, _ := strconv.ParseFloat(m[1], 64) // The pattern admits only numbers.
		days, rest = min(days+n*daysIn[m[2]], tooManyDays), cmp.Or(m[3], "0")
	}
	if d, err := time.ParseDuration(rest); err == nil {
		return time.Duration(days*float64(day)) + d, nil
	}
	hint := ""
	if m := quantity.FindStringSubmatch(s); m != nil && unitWords[strings.ToLower(m[2])] != "" {
		hint = suggest(m[1] + unitWords[strings.ToLower(m[2])])
	}
	if n, ok := strings.CutSuffix(s, "M"); ok && hint == "" {
		hint = fmt.Sprintf("; write %smo for months, or %[1]sm for minutes", n)
	}
	return 0, fmt.Errorf("%q is not a duration with a unit, such as 500ms, 10s, 5m, 12h or 30d%s", s, hint)
}

func formatDuration(d time.Duration) string {
	switch {
	case d == 0:
		return "0"
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d%time.Minute == 0:
		return fmt.Sprintf("%dm", d/time.Minute)
	}
	return d.String()
}
