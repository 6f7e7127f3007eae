package terminal

import (
	"slices"
	"strings"
)

// Finding says that a command worked, and found one of the cases of --fail-on. Its exit status is 3.
type Finding []string

func (f Finding) Error() string { return "--fail-on: the answer is " + strings.Join(f, " and ") }

// CheckFailOn refuses a value of --fail-on that is not among the cases.
func CheckFailOn(chosen []string, cases ...string) error {
	for _, name := range chosen {
		if !slices.Contains(cases, name) {
			return usageError("--fail-on: %q is not one of "+strings.Join(cases, ", "), name)
		}
	}
	return nil
}

// FailOn returns a Finding if any of the chosen cases was found.
func FailOn(chosen []string, found map[string]bool) error {
	if struck := slices.DeleteFunc(slices.Clone(chosen), func(name string) bool { return !found[name] }); len(struck) > 0 {
		return Finding(struck)
	}
	return nil
}
