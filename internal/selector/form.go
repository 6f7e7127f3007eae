package selector

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// Form is the parameters of a request. It collects their faults, so that one answer
// names them all.
type Form struct {
	url.Values
	Err error
}

// Criterion reads a parameter as a list of one value. That is empty if the parameter is
// absent, empty or wrong.
func Criterion[T any](f *Form, name string, parse func(string) (T, error)) []T {
	text := strings.TrimSpace(f.Get(name))
	if text == "" {
		return nil
	}
	value, err := parse(text)
	if err != nil {
		f.Err = errors.Join(f.Err, fmt.Errorf("%s: %w", name, err))
		return nil
	}
	return []T{value}
}

// Value is like Criterion, but returns the value itself, or else zero.
func Value[T any](f *Form, name string, parse func(string) (T, error)) (value T) {
	if list := Criterion(f, name, parse); list != nil {
		return list[0]
	}
	return value
}
