package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"
)

// Loader loads the settings of one command.
type Loader struct {
	groups Group
	flags  map[string]*rawFlag
}

// NewLoader adds the flags of the given groups to flags, in the order in which
// help should list them. groups must include Pipeline.
func NewLoader(flags *pflag.FlagSet, groups Group) *Loader {
	ld := &Loader{groups, map[string]*rawFlag{}}
	flags.SortFlags = false
	for _, o := range new(Settings).options(groups) {
		raw := &rawFlag{kind: o.arg}
		ld.flags[o.name] = raw
		flag := flags.VarPF(raw, o.name, "", o.usage)
		if o.arg == "" {
			raw.kind, flag.NoOptDefVal = "bool", "true"
		} else if !o.describesDefault() {
			flag.DefValue = o.def
		}
	}
	return ld
}

// describesDefault reports whether the usage gives the default in words.
func (o option) describesDefault() bool { return strings.Contains(o.usage, "(default: ") }

// rawFlag keeps what was typed. Each Load parses it anew over the file, and
// pflag never sees an error, in which it would quote a secret.
type rawFlag struct {
	kind  string
	texts []string
}

func (f *rawFlag) Set(text string) error {
	f.texts = append(f.texts, text)
	return nil
}

func (f *rawFlag) String() string { return "" }
func (f *rawFlag) Type() string   { return f.kind }

// textFor returns what the flag gave. Repeating it adds to a list or a filter,
// and replaces anything else.
func (f *rawFlag) textFor(v value) (string, bool) {
	if f.texts == nil {
		return "", false
	}
	switch v.(type) {
	case listValue, *Filter:
		return strings.Join(f.texts, " "), true
	}
	return f.texts[len(f.texts)-1], true
}

// FlagError adds the nearest right spelling to an error about an unknown flag.
// It returns other errors as they are.
func FlagError(flags *pflag.FlagSet, err error) error {
	var unknown *pflag.NotExistError
	if !errors.As(err, &unknown) {
		return err
	}
	name := unknown.GetSpecifiedName()
	if letters := unknown.GetSpecifiedShortnames(); letters != "" {
		// "-kafka-password=x" with one hyphen: pflag's own message would quote x.
		name, _, _ = strings.Cut(letters, "=")
		err = fmt.Errorf("unknown flag: -%s", name)
	}
	var known []string
	flags.VisitAll(func(f *pflag.Flag) { known = append(known, f.Name) })
	if _, elsewhere := find(new(Settings).options(Serving), name); elsewhere && flags.Lookup(name) == nil {
		return fmt.Errorf("%w; it is a flag of run and demo", err)
	}
	if name == "filter" && flags.Lookup("output-filter") != nil {
		return fmt.Errorf("%w; each sink has its own: use --output-filter for a file or standard output, --kafka-filter or --clickhouse-filter", err)
	}
	if near := nearest(name, known); near != "" {
		return fmt.Errorf("%w; did you mean --%s?", err, near)
	}
	return err
}
