package config

import (
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"bmpcollector/bmptlv"
)

// value reads and shows one setting. Flags, variables and YAML all arrive as
// text, so each has the same syntax and the same errors.
type value interface {
	// set replaces the value. Its error does not name the setting.
	set(text string) error
	// String returns text that set reads, but with secrets masked.
	String() string
}

// scalar is a value that is one field.
type scalar[T any] struct {
	field  *T
	parse  func(string) (T, error)
	format func(T) string
}

func (v scalar[T]) set(text string) error {
	parsed, err := v.parse(strings.TrimSpace(text))
	if err == nil {
		*v.field = parsed
	}
	return err
}

func (v scalar[T]) String() string { return v.format(*v.field) }

// listValue is a value of which YAML may give the items one by one.
type listValue interface {
	value
	add(text string) error
	items() []string
}

// list is a listValue whose items are parted by commas or spaces.
type list[T comparable] struct {
	field  *[]T
	parse  func(string) (T, error)
	format func(T) string
}

func (v list[T]) set(text string) error {
	*v.field = nil
	return v.add(text)
}

func (v list[T]) add(text string) error {
	for _, word := range words(text) {
		item, err := v.parse(word)
		if err != nil {
			return err
		}
		if !slices.Contains(*v.field, item) {
			*v.field = append(*v.field, item)
		}
	}
	return nil
}

func (v list[T]) items() []string {
	items := make([]string, len(*v.field))
	for i, item := range *v.field {
		items[i] = v.format(item)
	}
	return items
}

func (v list[T]) String() string { return strings.Join(v.items(), ",") }

func words(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) })
}

func asString[T ~string](s T) string { return string(s) }

func text(field *string) value {
	return scalar[string]{field, func(s string) (string, error) {
		if strings.ContainsFunc(s, unicode.IsControl) {
			return "", errors.New("holds a line break or another control character")
		}
		return s, nil
	}, asString[string]}
}

// OneOf returns a parser of the given names, in any case.
func OneOf[T ~string](names ...T) func(string) (T, error) {
	return func(s string) (T, error) {
		known := make([]string, len(names))
		for i, name := range names {
			if known[i] = string(name); strings.EqualFold(s, known[i]) {
				return name, nil
			}
		}
		return "", fmt.Errorf("%q is not one of %s%s", s, strings.Join(known, ", "), DidYouMean(s, known))
	}
}

func choice(field *string, names ...string) value {
	return scalar[string]{field, OneOf(names...), asString[string]}
}

func optionalChoice(field *string, names ...string) value {
	return scalar[string]{field, func(s string) (string, error) {
		if s == "" {
			return "", nil
		}
		return OneOf(names...)(s)
	}, asString[string]}
}

func logLevel(field *slog.Level) value {
	return scalar[slog.Level]{field, func(s string) (level slog.Level, err error) {
		if s, err = OneOf("debug", "info", "warn", "error")(s); err == nil {
			err = level.UnmarshalText([]byte(s))
		}
		return level, err
	}, func(l slog.Level) string { return strings.ToLower(l.String()) }}
}

func boolean(field *bool) value {
	return scalar[bool]{field, func(s string) (bool, error) {
		switch strings.ToLower(s) {
		case "true", "yes", "on", "1":
			return true, nil
		case "false", "no", "off", "0":
			return false, nil
		}
		_, err := OneOf("true", "false")(s)
		return false, err
	}, strconv.FormatBool}
}

func number[T int | uint8 | uint16](field *T, least, most T) value {
	return scalar[T]{field, func(s string) (T, error) {
		n, err := strconv.ParseInt(s, 10, 64)
		if err != nil || n < int64(least) || n > int64(most) {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", s, least, most)
		}
		return T(n), nil
	}, func(n T) string { return strconv.Itoa(int(n)) }}
}

func scheme(field *bmptlv.Scheme) value {
	return scalar[bmptlv.Scheme]{field, func(s string) (bmptlv.Scheme, error) {
		var names []string
		for known := bmptlv.Auto; known <= bmptlv.D21; known++ {
			names = append(names, known.String())
		}
		name, err := OneOf(names...)(s)
		if err != nil {
			return 0, err
		}
		return bmptlv.ParseScheme(name)
	}, bmptlv.Scheme.String}
}

var topicName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,249}$`)

func topic(field *string) value {
	return scalar[string]{field, func(s string) (string, error) {
		if !topicName.MatchString(s) || s == "." || s == ".." {
			return "", fmt.Errorf("%q is not a topic name: use 1 to 249 letters, digits, dots, hyphens and underscores", s)
		}
		return s, nil
	}, asString[string]}
}
