// Package browser drives a real Chromium for the tests of the web page. It is
// apart from testenv so that other tests need not compile its driver.
package browser

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"bmpcollector/internal/testkit/testenv"
)

const patience = 30 * time.Second

// Page is one tab of a browser of its own.
type Page struct {
	t   testing.TB
	ctx context.Context
}

// Open loads url. The test fails if the page ever throws an exception or
// breaks its content security policy.
func Open(t testing.TB, url string) *Page {
	t.Helper()
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testenv.Program(t, "chromium", "chromium-browser", "google-chrome")),
		chromedp.WSURLReadTimeout(2 * patience),
	}
	for _, flag := range []string{
		"headless", "disable-gpu", "disable-quic", "no-first-run",
		"disable-background-networking", "disable-component-update", "disable-sync",
	} {
		options = append(options, chromedp.Flag(flag, true))
	}
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	allocator, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	var watcher sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		watcher.Wait()
	})
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("starting Chromium: %v", err)
	}
	messages := chromedp.Console(ctx)
	watcher.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			// Tests provoke failed requests, and check what the page makes of them.
			if message.Source != "network" && (message.Type == chromedp.ConsoleException || message.Type == "error") {
				t.Errorf("the page reports: %s (%s:%d)", message.Text, message.URL, message.Line+1)
			}
		}
	})
	p := &Page{t, ctx}
	p.Resize(1440, 1000)
	run(p, chromedp.Navigate(url))
	return p
}

// In returns the same tab for use in a subtest, which spares it a browser of its own.
func (p *Page) In(t testing.TB) *Page { return &Page{t, p.ctx} }

func run[T any](p *Page, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		p.t.Fatal(err)
	}
	return result
}

func call[P, R any](p *Page, command cdp.Command[P, R], parameters P) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	if _, err := chromedp.Call(ctx, command, parameters); err != nil {
		p.t.Fatal(err)
	}
}

// Eval returns the value of a JavaScript expression.
func Eval[T any](p *Page, expression string) T {
	p.t.Helper()
	return run(p, chromedp.Evaluate[T](expression))
}

func quote(text string) string {
	quoted, _ := json.Marshal(text) // A string always encodes.
	return string(quoted)
}

func all(selector string) string {
	return fmt.Sprintf("[...document.querySelectorAll(%s)]", quote(selector))
}

// Texts returns the text of each visible element that selector matches, with
// each run of white space as one blank.
func (p *Page) Texts(selector string) []string {
	p.t.Helper()
	return Eval[[]string](p, all(selector)+`.filter(e => e.checkVisibility()).map(e => e.innerText.replace(/\s+/g, " ").trim())`)
}

// Await waits until done accepts the Texts of selector, and returns them.
func (p *Page) Await(selector, what string, done func(texts []string) bool) []string {
	p.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		texts := p.Texts(selector)
		if done(texts) {
			return texts
		}
		if time.Now().After(deadline) {
			p.t.Fatalf("gave up waiting for %s in %s, which shows %.2000s", what, selector, fmt.Sprintf("%q", texts))
		}
	}
}

// AwaitText waits until each of want is shown within what selector matches.
func (p *Page) AwaitText(selector string, want ...string) {
	p.t.Helper()
	for _, text := range want {
		p.Await(selector, fmt.Sprintf("%q", text), func(texts []string) bool { return strings.Contains(strings.Join(texts, "\n"), text) })
	}
}

// AwaitCount waits until selector matches n visible elements.
func (p *Page) AwaitCount(selector string, n int) []string {
	p.t.Helper()
	return p.Await(selector, fmt.Sprint(n, " elements"), func(texts []string) bool { return len(texts) == n })
}

// AwaitNews waits until what selector matches shows other text than it does now.
func (p *Page) AwaitNews(selector string) {
	p.t.Helper()
	before := p.Texts(selector)
	p.Await(selector, "a change", func(texts []string) bool { return !slices.Equal(texts, before) })
}

// Visit follows a link within the page, such as "#peers".
func (p *Page) Visit(fragment string) {
	p.t.Helper()
	Eval[string](p, "location.hash = "+quote(fragment))
}

// AwaitFragment waits until the address ends in fragment.
func (p *Page) AwaitFragment(fragment string) {
	p.t.Helper()
	p.Await("body", "the address "+fragment, func([]string) bool { return Eval[string](p, "location.hash") == fragment })
}

// Load goes to another site.
func (p *Page) Load(url string) {
	p.t.Helper()
	run(p, chromedp.Navigate(url))
}

// Reload loads the present address afresh, as someone who was sent it would.
func (p *Page) Reload() {
	p.t.Helper()
	run(p, chromedp.Reload())
}

// Click presses the mouse in the middle of the first match.
func (p *Page) Click(selector string) {
	p.t.Helper()
	p.Await(selector, "something to click", func(texts []string) bool { return len(texts) > 0 })
	at := Eval[[2]float64](p, `(e => { e.scrollIntoView({block: "center"}); const r = e.getBoundingClientRect(); return [r.x + r.width / 2, r.y + r.height / 2] })(`+all(selector)+`[0])`)
	run(p, chromedp.MouseClickXY(at[0], at[1]))
}

// Type replaces the text of an input with the keyboard. In a select, typing
// chooses the option that starts with text.
func (p *Page) Type(selector, text string) {
	p.t.Helper()
	if Eval[bool](p, `(e => { e.focus(); e.select?.(); return e.matches("input") })(`+all(selector)+`[0])`) {
		text = "\b" + text
	}
	p.Press(text)
}

// Press types keys into whatever has the focus. A key's character goes with its press, as
// from a keyboard. The driver would send it afterwards, and an Enter that opened a
// dialog could then go on to press the button that has the focus there.
func (p *Page) Press(keys string) {
	p.t.Helper()
	for _, key := range keys {
		events := kb.Encode(key)
		down, up := events[0], events[len(events)-1]
		if char := events[1]; char.Type == kb.KeyChar {
			down.Text, down.UnmodifiedText = char.Text, char.UnmodifiedText
		}
		call(p, input.DispatchKeyEvent, *down)
		call(p, input.DispatchKeyEvent, *up)
	}
}

// Choose picks the option of a menu that has this value.
func (p *Page) Choose(selector, value string) {
	p.t.Helper()
	Eval[bool](p, `(e => { e.value = `+quote(value)+`; return e.dispatchEvent(new Event("input")) })(`+all(selector)+`[0])`)
}

// Back presses the browser's Back button.
func (p *Page) Back() {
	p.t.Helper()
	Eval[bool](p, "history.back(), true")
}

// InView reports whether the first match lies within the window, and nothing covers its middle.
func (p *Page) InView(selector string) bool {
	p.t.Helper()
	return Eval[bool](p, `(e => { const r = e.getBoundingClientRect();
		return r.left >= 0 && r.top >= 0 && r.right <= innerWidth && r.bottom <= innerHeight && e.contains(document.elementFromPoint(r.x + r.width / 2, r.y + r.height / 2)) })(`+all(selector)+`[0])`)
}

// Resize sets the size of the window.
func (p *Page) Resize(width, height int64) {
	p.t.Helper()
	run(p, chromedp.EmulateViewport(width, height))
}

// Prefer sets the system's colour scheme, "light" or "dark".
func (p *Page) Prefer(scheme string) {
	p.t.Helper()
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	call(p, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features})
}

// Snapshot saves the window as NAME-light.png and NAME-dark.png, if
// BMPTEST_SCREENSHOTS names a directory.
func (p *Page) Snapshot(name string) {
	p.t.Helper()
	dir := os.Getenv("BMPTEST_SCREENSHOTS")
	if dir == "" {
		return
	}
	for _, scheme := range []string{"dark", "light"} {
		p.Prefer(scheme)
		if err := os.WriteFile(filepath.Join(dir, name+"-"+scheme+".png"), run(p, chromedp.CaptureScreenshot()), 0o644); err != nil {
			p.t.Fatal(err)
		}
	}
}
