package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strings"
)

// expandPaths puts the home directory in place of a leading ~, which no shell has
// done for a settings file, a unit file or --flag=~/path.
func (l *loading) expandPaths(groups Group) {
	for _, o := range l.options(groups) {
		if (o.arg == "FILE" || o.arg == "DIR") && l.Given(o.name) && o.name != "config" {
			_ = o.value.set(l.expandPath(l.place(o.name), o.value.String())) // Any path is a valid text.
		}
	}
	for i := range l.routers {
		e := &l.routers[i]
		e.md5File = l.expandPath(e.origins["md5-password-file"].place, e.md5File)
	}
}

func (l *loading) expandPath(place, path string) string {
	warn := func(format string, args ...any) {
		l.findings = append(l.findings, Finding{Place: place, Problem: fmt.Sprintf(format, args...)})
	}
	if strings.HasPrefix(path, "$") {
		warn("variables are not expanded, so %s names a directory that starts with $; write the path in full", path)
	}
	first, rest, _ := strings.Cut(path, "/")
	name, tilde := strings.CutPrefix(first, "~")
	if !tilde {
		return path
	}
	home := homeOf(name)
	_, err := os.Stat(path)
	switch expanded := filepath.Join(home, rest); {
	case home == "":
		warn("%s is no known user's home, so it is taken for a name in the working directory; write the path in full", first)
	case err == nil: // An earlier release took the ~ for a name, and its journal may lie there.
		warn("%s exists under the working directory, with %s as a plain name, and is used; if you meant %s, move it there", path, first, expanded)
	default:
		warn("%s is taken for %s; write that in full, because a service has another home than you", path, expanded)
		return expanded
	}
	return path
}

// homeOf returns the home of the named user, or else our own. It is empty if unknown.
func homeOf(name string) string {
	lookUp := func() (*user.User, error) { return user.Lookup(name) }
	if name == "" {
		if home, err := os.UserHomeDir(); err == nil {
			return home
		}
		lookUp = user.Current // Service managers often leave HOME unset.
	}
	if u, err := lookUp(); err == nil {
		return u.HomeDir
	}
	return ""
}

// CheckWritable finds out whether this user can write the journal and the output
// file. It leaves nothing behind. A collector need not call it, since it opens both at once.
func (s *Settings) CheckWritable() (findings []Finding) {
	report := func(name, path string, err error) {
		if err == nil {
			return
		}
		var inner *fs.PathError
		if errors.As(err, &inner) {
			err = inner.Err
		}
		problem := fmt.Sprintf("user %d cannot write %s: %v; choose another path, or change its owner", os.Getuid(), path, err)
		if errors.Is(err, fs.ErrNotExist) {
			problem = fmt.Sprintf("%s cannot be created in %s; make that directory, or choose another path", filepath.Base(path), filepath.Dir(path))
		}
		findings = append(findings, Finding{s.place(name), problem, true})
	}
	report("data-dir", s.Journal.Dir, tryDirectory(s.Journal.Dir))
	// The collector makes the journal's directory and its parents before it opens the output.
	if out := s.Output.Path; out != "" && out != "-" {
		err := tryFile(out)
		if errors.Is(err, fs.ErrNotExist) && strings.HasPrefix(filepath.Clean(s.Journal.Dir)+"/", filepath.Dir(out)+"/") {
			err = nil
		}
		report("output", out, err)
	}
	return findings
}

// tryDirectory tries the nearest directory that exists, in which the rest would be made.
func tryDirectory(dir string) error {
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) && filepath.Dir(dir) != dir {
		return tryDirectory(filepath.Dir(dir))
	}
	// One run under sudo leaves files that the service's user cannot open.
	return tryFile(filepath.Join(dir, "lock"))
}

// tryFile opens or creates a file for real, because modes tell nothing of
// read-only mounts and access lists.
func tryFile(path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		probe, err := os.CreateTemp(filepath.Dir(path), ".bmpcollector-check-")
		if err != nil {
			return err
		}
		return errors.Join(probe.Close(), os.Remove(probe.Name()))
	case err != nil:
		return err
	case !info.Mode().IsRegular() && !info.IsDir():
		return nil // Opening a named pipe would wait for its reader.
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	return file.Close()
}
