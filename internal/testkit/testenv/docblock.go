package testenv

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// DocBlock returns the first fenced code block under a heading of a page in
// docs/, so that a test runs what the reader is told to.
func DocBlock(t testing.TB, page, heading string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(Root(t), "docs", page))
	must(t, err)
	match := regexp.MustCompile(`(?sm)^#+ ` + regexp.QuoteMeta(heading) + "\n.*?^```\\w*\n(.*?)^```").FindSubmatch(text)
	if match == nil {
		t.Fatalf("docs/%s has no code block under %q", page, heading)
	}
	return string(match[1])
}
