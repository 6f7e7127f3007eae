// Package configtest gives other packages' tests their settings.
package configtest

import (
	"testing"

	"github.com/spf13/pflag"

	"bmpcollector/internal/config"
)

// Load returns the settings of a command that has these groups of flags and was
// given args. It fails the test if they are wrong.
func Load(t testing.TB, groups config.Group, args ...string) *config.Settings {
	t.Helper()
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	loader := config.NewLoader(flags, groups)
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	settings, err := loader.Load()
	if err != nil {
		t.Fatal(err)
	}
	return settings
}
