package seeds

import (
	"fmt"
	"testing"
)

func TestTheSettingIsARange(t *testing.T) {
	for setting, want := range map[string]string{"": "[0 1 2]", "7-7": "[7]", "4-8": "[4 5 6 7 8]"} {
		t.Setenv("BMPTEST_SEEDS", setting)
		if got := fmt.Sprint(List(t, 3)); got != want {
			t.Errorf("%q gives %s, want %s", setting, got, want)
		}
	}
	for _, setting := range []string{"200", "8-4", "1-", "-1", "1-2-3"} {
		if _, _, err := parseRange(setting); err == nil {
			t.Errorf("%q is accepted", setting)
		}
	}
}
