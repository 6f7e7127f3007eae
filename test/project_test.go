package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

// importOrder lists the groups from the wire up. A package may import its own layer
// and those before it. Package render is internal only so as not to be promised.
var importOrder = [][]string{
	{"bmp", "bmptlv", "bgpparse", "tsvector", "sequencer", "internal/text/render"},
	{"event"},
	{"internal/files", "internal/text", "internal/wait", "internal/aspath", "internal/selector", "internal/names", "internal/routediff", "internal/bgpwrite"},
	{"internal/network/roster"},
	{"sinks", "rib"},
	{"internal/config"},
	{"internal/input"},
	{"internal/security"},
	{"internal/pipeline"},
	{"internal/network"},
	{"internal/output"},
	{"internal/observe"},
	{"internal/collector"},
	{"internal/demo"},
	{"cmd", "examples"},
	{"internal/testkit", "tools", "deploy", "test"},
}

func layer(t *testing.T, pkg string) int {
	for i, groups := range importOrder {
		if slices.ContainsFunc(groups, func(group string) bool { return strings.HasPrefix(pkg+"/", group+"/") }) {
			return i
		}
	}
	t.Fatalf("%s is in no group: give it a place in the tree and in docs/architecture.md", pkg)
	return 0
}

func TestImportsPointOneWay(t *testing.T) {
	list := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	list.Dir = testenv.Root(t)
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		names := strings.Fields(line)
		pkg := strings.TrimPrefix(names[0], "bmpcollector/")
		for _, imported := range names[1:] {
			own, isOwn := strings.CutPrefix(imported, "bmpcollector/")
			foreign := strings.Contains(imported, ".")
			switch {
			case isOwn && layer(t, own) > layer(t, pkg),
				layer(t, pkg) <= 1 && (foreign || slices.Contains([]string{"os", "net", "log", "log/slog"}, imported)),
				strings.Contains(imported, "osrg/gobgp") && pkg != "cmd/bgpbeacon":
				t.Errorf("%s imports %s", pkg, imported)
			}
		}
	}
}

func glob(t *testing.T, patterns ...string) (paths []string) {
	for _, pattern := range patterns {
		found, _ := filepath.Glob(filepath.Join(testenv.Root(t), pattern))
		if paths = append(paths, found...); len(found) == 0 {
			t.Fatalf("no %s", pattern)
		}
	}
	return paths
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	index := string(readFile(t, glob(t, "docs/README.md")[0]))
	for _, page := range glob(t, "README.md", "docs/*.md", "fixtures/README.md") {
		if name := filepath.Base(page); name != "README.md" && !strings.Contains(index, "("+name+")") {
			t.Errorf("docs/README.md does not list %s", name)
		}
		checkLinks(t, page)
	}
}

func checkLinks(t *testing.T, page string) {
	t.Helper()
	link, punctuation := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`[^\w\- ]`)
	for _, m := range link.FindAllStringSubmatch(string(readFile(t, page)), -1) {
		target := page
		if m[1] != "" {
			target = filepath.Join(filepath.Dir(page), m[1])
		}
		_, err := os.Stat(target)
		found := err == nil
		if found && m[2] != "" {
			found = slices.ContainsFunc(strings.Split(string(readFile(t, target)), "\n"), func(line string) bool {
				anchor := strings.ReplaceAll(strings.TrimSpace(punctuation.ReplaceAllString(line, "")), " ", "-")
				return strings.HasPrefix(line, "#") && strings.ToLower(anchor) == m[2]
			})
		}
		if !found {
			t.Errorf("%s: %s leads nowhere", filepath.Base(page), m[0])
		}
	}
}

func TestDocsNameEveryQuirkAndEventField(t *testing.T) {
	expect := func(pattern string, least int, sources []string, pages ...string) {
		var manual string
		for _, page := range glob(t, pages...) {
			manual += string(readFile(t, page))
		}
		for _, source := range sources {
			for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(readFile(t, source)), -1) {
				if least--; !strings.Contains(manual, "`"+m[1]+"`") {
					t.Errorf("%s lacks %s", pages[0], m[1])
				}
			}
		}
		if least > 0 {
			t.Errorf("%s finds too few names", pattern)
		}
	}
	expect(`(?m)^\t[Qq]uirk\w+ +(?:Quirk )?= "(\w+)"`, 26, glob(t, "internal/pipeline/normalize/quirks.go", "bgpparse/message.go"), "docs/protocol.md")
	expect(`(?:json:|Type = |Cause = )"([\w-]+)`, len(event.Types()), glob(t, "event/event.go", "event/route.go", "event/session.go", "event/delay.go"),
		"docs/events.md", "docs/families.md")
}
