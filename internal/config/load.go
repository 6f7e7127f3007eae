package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

// source is where a setting came from. A greater one wins.
type source uint8

const (
	fromDefault source = iota
	fromFile
	fromEnvironment
	fromFlag
)

// origin is the source of a setting and how an error points at it, such as
// "--listen", "BMPCOLLECTOR_LISTEN" or "bmp.yaml:3: listen".
type origin struct {
	source source
	place  string
}

// loading is one attempt at loading. It goes on after an error, so that the
// user sees all of them at once.
type loading struct {
	*Settings
	errs []error
}

// maxErrors keeps a file of the wrong kind from filling the screen.
const maxErrors = 20

func (l *loading) fail(place string, err error) {
	l.errs = append(l.errs, fmt.Errorf("%s: %w", place, err))
}

func (l *loading) err() error {
	if len(l.errs) > maxErrors {
		return errors.Join(append(l.errs[:maxErrors:maxErrors], fmt.Errorf("and %d more errors", len(l.errs)-maxErrors))...)
	}
	return errors.Join(l.errs...)
}

// Load resolves the settings from the parsed flags and from the environment
// and the files as they are now. Call it again to reload. Its error has a line
// for each fault, naming the flag, the variable, or the file and line.
//
// One file and one environment can serve every command: settings outside the
// loader's groups must be well formed, but their files are not opened.
func (ld *Loader) Load() (*Settings, error) {
	l := &loading{Settings: defaults()}
	file := strings.TrimSpace(os.Getenv(variable("config")))
	if given := ld.flags["config"].texts; given != nil {
		file = given[len(given)-1]
	}
	if file != "" {
		l.readFile(l.expandPath("--config", file))
	}
	l.readEnvironment()
	for _, o := range l.options(ld.groups) {
		if text, ok := ld.flags[o.name].textFor(o.value); ok {
			l.set(o, text, origin{fromFlag, "--" + o.name})
		}
	}
	// After a bad value, checks across settings would only report its echoes.
	if l.errs == nil {
		l.expandPaths(ld.groups)
		l.resolve(ld.groups)
	}
	if err := l.err(); err != nil {
		return nil, err
	}
	l.review(ld.groups)
	return l.Settings, nil
}

func (l *loading) set(o option, text string, from origin) {
	if err := o.value.set(text); err != nil {
		l.fail(from.place, err)
	}
	l.origins[o.name] = from
}

const variablePrefix = "BMPCOLLECTOR_"

func variable(name string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

// serviceLink matches what Kubernetes puts into every pod's environment when a
// Service is named bmpcollector or bmpcollector-something.
var serviceLink = regexp.MustCompile(`_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP)\w*)=|_PORT=(tcp|udp)://`)

func (l *loading) readEnvironment() {
	options := l.options(All)
	for _, entry := range slices.Sorted(slices.Values(os.Environ())) {
		name, text, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(name, variablePrefix) {
			continue
		}
		i := slices.IndexFunc(options, func(o option) bool { return variable(o.name) == name })
		switch {
		case i >= 0 && strings.TrimRight(text, "\r\n") == "":
			// Compose files and unit files pass an unset variable on as an empty one.
		case i >= 0:
			l.set(options[i], text, origin{fromEnvironment, name})
		case !serviceLink.MatchString(entry):
			hint := ""
			if near := nearest(strings.TrimPrefix(name, variablePrefix), names(options)); near != "" {
				hint = suggest(variable(near))
			}
			l.fail(name, errors.New("unknown variable"+hint))
		}
	}
}

func find(options []option, name string) (option, bool) {
	if i := slices.IndexFunc(options, func(o option) bool { return o.name == name }); i >= 0 {
		return options[i], true
	}
	return option{}, false
}

func names(options []option) []string {
	all := make([]string, len(options))
	for i, o := range options {
		all[i] = o.name
	}
	return all
}
