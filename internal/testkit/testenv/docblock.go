package testenv

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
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

// GeneratedDoc checks that a page of docs/ ends with the text, after a line that names the
// command which renews it. With update, it writes the text there.
func GeneratedDoc(t testing.TB, page, command, text string, update bool) {
	t.Helper()
	path, marker := filepath.Join(Root(t), "docs", page), "<!-- Generated from here on: "+command+" -->\n"
	content, err := os.ReadFile(path)
	must(t, err)
	switch prose, generated, found := strings.Cut(string(content), marker); {
	case !found:
		t.Fatalf("docs/%s lacks the line %s", page, marker)
	case update:
		must(t, os.WriteFile(path, []byte(prose+marker+text), 0o600))
	case generated != text:
		t.Errorf("docs/%s is out of step with the code; run: %s", page, command)
	}
}
