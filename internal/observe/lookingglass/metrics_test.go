package lookingglass

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

type caughtUp struct{}

func (caughtUp) Run(context.Context, func([]event.Event)) {}
func (caughtUp) LagBytes() int64                          { return 0 }

func TestReferenceListsTheMetrics(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "metrics.md"))
	if err != nil {
		t.Fatal(err)
	}
	var documented, served []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(bmpcollector_live_rib_\\w+)` \\| gauge").FindAllStringSubmatch(string(text), -1) {
		documented = append(documented, row[1])
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(NewLive(caughtUp{}, 1<<20, 0, slog.New(slog.DiscardHandler)).Metrics()...)
	families, err := registry.Gather()
	for _, family := range families {
		served = append(served, family.GetName())
	}
	if slices.Sort(documented); err != nil || !slices.Equal(documented, served) {
		t.Errorf("documented %v, served %v, %v", documented, served, err)
	}
}
