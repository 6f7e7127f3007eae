package e2e

import (
	"debug/buildinfo"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

// shell is one bash that a test types into.
type shell struct {
	*testenv.Process
	t     *testing.T
	input io.Writer
	typed int
}

func startShell(t *testing.T, dir string) *shell {
	cmd := exec.Command("bash")
	cmd.Dir = dir
	input, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	s := &shell{Process: testenv.Start(t, cmd), t: t, input: input}
	t.Cleanup(func() { s.Wait() })
	t.Cleanup(func() { _ = input.Close() })
	s.run(`trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT`)
	return s
}

// run returns what the commands print, and whether the last of them succeeded.
func (s *shell) run(commands string) (output string, ok bool) {
	s.typed++
	before, marker := len(s.Log()), fmt.Sprintf("end of %d: ", s.typed)
	if _, err := fmt.Fprintf(s.input, "%s\necho %s$?\n", commands, marker); err != nil {
		s.t.Fatal(err)
	}
	var status string
	testenv.Eventually(s.t, time.Minute, commands, func() bool {
		output, status, _ = strings.Cut(s.Log()[before:], marker)
		return strings.Contains(status, "\n")
	})
	return output, strings.HasPrefix(status, "0\n")
}

func TestTheTutorialWorksAsPrinted(t *testing.T) {
	testenv.Program(t, "/usr/lib/frr/bgpd")
	dir := t.TempDir()
	if err := os.Symlink(filepath.Dir(binary(t, "bmpcollector")), filepath.Join(dir, "bin")); err != nil {
		t.Fatal(err)
	}
	port := func() string { return fmt.Sprint(testenv.FreePort(t)) }
	http := port()
	url := " --url 127.0.0.1:" + http
	page := strings.NewReplacer("11019", port(), "11080", http, "1179", port(),
		"bmpcollector status", "bmpcollector status"+url, "bmpcollector routes", "bmpcollector routes"+url,
		"bmpcollector incidents", "bmpcollector incidents"+url).Replace(guide(t, "tutorial.md"))
	expectSteps(t, startShell(t, dir).follow(page), 12)
}

func TestAProgramOutsideTheCheckoutUsesEventAndRIB(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "main.go"), []byte(testenv.DocBlock(t, "library.md", "Write the program")))
	script := testenv.DocBlock(t, "library.md", "Point your module at a clone") + testenv.DocBlock(t, "library.md", "Run it")
	cmd := exec.Command("bash", "-ec", strings.ReplaceAll(script, "~/src/bmpcollector", testenv.Root(t)))
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "PATH="+filepath.Dir(binary(t, "bmpcollector"))+":"+os.Getenv("PATH"))
	out, err := cmd.CombinedOutput()
	if want := testenv.DocBlock(t, "library.md", "What it prints"); err != nil || !strings.HasSuffix(string(out), want) {
		t.Errorf("%v:\n%s\nwant:\n%s", err, out, want)
	}
}

func TestPackagesHoldWhatTheirDocsNeed(t *testing.T) {
	dpkg, dir := testenv.Program(t, "dpkg-deb"), t.TempDir()
	build := exec.Command("sh", "-ec", `scripts/dist.sh; "$0" -x "$DIST"/*.deb "$DIST/deb"; tar -xzf "$DIST"/*.tar.gz -C "$DIST"`, dpkg)
	build.Dir, build.Env = testenv.Root(t), append(os.Environ(), "VERSION=1.2.3", "TARGETS=linux/"+runtime.GOARCH, "DIST="+dir)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	for _, top := range []string{"deb/usr/share/doc/bmpcollector", "bmpcollector_1.2.3_linux_" + runtime.GOARCH} {
		top = filepath.Join(dir, top)
		pages, _ := filepath.Glob(filepath.Join(top, "docs/*.md"))
		for _, page := range append(pages, filepath.Join(top, "README.md")) {
			checkLinks(t, page)
		}
		readFile(t, filepath.Join(top, "deploy/clickhouse/grafana-user.xml"))
		// The binary's own record of its modules is independent of the script that lists them.
		info, err := buildinfo.ReadFile(filepath.Join(dir, "deb/usr/bin/bmpcollector"))
		if err != nil || len(pages) == 0 || len(info.Deps) == 0 {
			t.Fatalf("%d pages, and %v", len(pages), err)
		}
		notices := string(readFile(t, filepath.Join(top, "THIRD-PARTY-NOTICES")))
		for _, module := range info.Deps {
			if !strings.Contains(notices, "==== "+module.Path+" "+module.Version) {
				t.Errorf("there is no notice for %s", module.Path)
			}
		}
	}
}
