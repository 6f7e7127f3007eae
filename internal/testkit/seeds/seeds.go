// Package seeds chooses the seeds of every seeded test.
package seeds

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
)

// List returns the seeds that a test is to run. They are 0 up to usual-1, unless
// BMPTEST_SEEDS names the first and the last, as in 0-9999 or 7-7. With -short there are at most 40.
func List(t testing.TB, usual uint64) []uint64 {
	t.Helper()
	if testing.Short() {
		usual = min(usual, 40)
	}
	first, last := uint64(0), usual-1
	if setting := os.Getenv("BMPTEST_SEEDS"); setting != "" {
		var err error
		if first, last, err = parseRange(setting); err != nil {
			t.Fatal(err)
		}
	}
	var list []uint64
	for seed := first; seed <= last; seed++ {
		list = append(list, seed)
	}
	return list
}

// parseRange refuses a single number, which could be meant as a seed or as a count.
func parseRange(setting string) (first, last uint64, err error) {
	from, to, _ := strings.Cut(setting, "-")
	first, firstErr := strconv.ParseUint(from, 10, 32)
	last, lastErr := strconv.ParseUint(to, 10, 32)
	if firstErr != nil || lastErr != nil || last < first {
		return 0, 0, fmt.Errorf("BMPTEST_SEEDS is %q, but must be the first seed and the last, as in 0-9999 or 7-7", setting)
	}
	return first, last, nil
}
