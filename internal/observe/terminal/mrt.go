package terminal

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"bmpcollector/event"
	"bmpcollector/internal/input/mrt"
	"bmpcollector/internal/observe/lookingglass"
)

// mrtDump writes routes as an MRT RIB dump, once it has all of them.
type mrtDump struct {
	*mrt.TableWriter
	out io.Writer
	at  time.Time
}

func newMRTDump(out io.Writer, _ bool) routeWriter {
	return &mrtDump{TableWriter: mrt.NewTableWriter(), out: out, at: time.Now()}
}

// start refuses, before any route is fetched, what would give no usable file.
func (d *mrtDump) start(all bool) error {
	if file, ok := d.out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		return UsageError{errors.New("MRT is binary; redirect it to a file, as in: routes --all --format mrt > table.mrt")}
	}
	if !all {
		return UsageError{errors.New("--format mrt needs --all, because a dump that stops at a limit would pass for the whole table")}
	}
	return nil
}

// finish takes what only the end of the answer says, and returns what the dump lacks.
func (d *mrtDump) finish(at event.Time) (warnings []string) {
	if at != 0 {
		d.at = at.Time()
	}
	return d.Warnings()
}

func (d *mrtDump) Write(e *lookingglass.Route) error { return d.Add(&e.Event) }

func (d *mrtDump) Close() error {
	err := d.WriteDump(d.out, d.at)
	if several, ok := errors.AsType[*mrt.SeveralTablesError](err); ok {
		return UsageError{fmt.Errorf("%w; choose one with these flags:\n%s", err, strings.Join(flagsToChoose(several.Tables), "\n"))}
	}
	return err
}

// flagsToChoose returns a line for each table, with the flags that select it alone.
func flagsToChoose(tables []mrt.Table) (lines []string) {
	for _, t := range tables {
		router, hasVRFs := t.Router, false
		for _, other := range tables {
			if other.Router == t.Router && other.RouterIP != t.RouterIP && t.RouterIP.IsValid() {
				router = t.RouterIP.String()
			}
			hasVRFs = hasVRFs || other.Router == t.Router && other.RIB == t.RIB && other.PeerRD != t.PeerRD
		}
		line := fmt.Sprintf("  --router %s --rib %s", shellWord(clean(router)), shellWord(clean(string(t.RIB))))
		if hasVRFs && t.PeerRD == "" {
			line += " --rd 0:0"
		} else if hasVRFs {
			line += " --rd " + shellWord(clean(t.PeerRD))
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	const most = 20
	if len(lines) > most {
		lines = append(lines[:most], fmt.Sprintf("  and %d more", len(lines)-most))
	}
	return lines
}

// shellWord quotes a router's text, so that pasting it runs nothing.
func shellWord(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.:@_-"
	if text != "" && strings.Trim(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
