package testenv

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"
)

var (
	variableUse = regexp.MustCompile(`\$\{(\w+):percentencode\}`)
	macroUse    = regexp.MustCompile(`\$__(\w+)(?:\(([^()]*)\))?`)
)

// percentEncode leaves only the unreserved characters of RFC 3986, as Grafana does.
func percentEncode(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }

// ExpandGrafana replaces the variables, as the browser does, and then the macros, as
// the plugin's server does. So a value that looks like a macro would be expanded.
// It knows what the dashboards use. Anything else is an error, so nothing passes unexpanded.
func ExpandGrafana(query string, v map[string]string, from, to time.Time, step time.Duration) (string, error) {
	query = variableUse.ReplaceAllStringFunc(query, func(use string) string {
		if value, ok := v[variableUse.FindStringSubmatch(use)[1]]; ok {
			return percentEncode(value)
		}
		return use
	})
	seconds := func(t time.Time) string { return fmt.Sprintf("toDateTime(%d)", t.Unix()) }
	millis := func(t time.Time) string { return fmt.Sprintf("fromUnixTimestamp64Milli(%d)", t.UnixMilli()) }
	query = macroUse.ReplaceAllStringFunc(query, func(use string) string {
		m := macroUse.FindStringSubmatch(use)
		if expansion, ok := map[string]string{
			"fromTime": seconds(from), "toTime": seconds(to), "fromTime_ms": millis(from), "toTime_ms": millis(to),
			"timeFilter_ms": fmt.Sprintf("%s >= %s AND %[1]s <= %[3]s", m[2], millis(from), millis(to)),
			"timeInterval":  fmt.Sprintf("toStartOfInterval(toDateTime(%s), INTERVAL %d second)", m[2], step/time.Second),
			"interval_s":    fmt.Sprint(int(step.Seconds())),
		}[m[1]]; ok {
			return expansion
		}
		return use
	})
	if at := strings.IndexByte(query, '$'); at >= 0 {
		return "", fmt.Errorf("unknown variable or macro at %.40q", query[at:])
	}
	return query, nil
}
