package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
	"bmpcollector/internal/demo/simulator"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "demo", Short: "Run the collector with a simulated network", Args: cobra.NoArgs,
		Long: `Run the collector with a simulated network that speaks BMP to it over loopback, and
print the address of the web page. It takes the flags of "run", but keeps its
journal in a temporary directory, and writes events only to the sinks that you name. Its
history begins with a few hours of past.`,
		Example: `  bmpcollector demo
  bmpcollector demo --clickhouse clickhouse://localhost:9000/demo`,
	}
	loader := config.NewLoader(cmd.Flags(), config.All)
	seed := cmd.Flags().Uint64("seed", 1, "the `NUMBER` that picks the simulated routes and events")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		dir, err := os.MkdirTemp("", "bmpcollector-demo-")
		if err != nil {
			return failed(err)
		}
		defer os.RemoveAll(dir)
		if err := cmd.Flags().Set("data-dir", dir); err != nil {
			return err
		}
		load := func() (*config.Settings, error) {
			settings, err := loader.Load()
			if err != nil {
				return nil, err
			}
			if !settings.Given("listen") {
				settings.Access.Listen = "127.0.0.1:0"
			}
			if !settings.Given("log-level") { // The simulated faults would fill the terminal.
				settings.LogLevel = slog.LevelError
			}
			settings.LiveRIB.OnByDefault()
			simulator.Tune(settings)
			return settings, simulator.Protect(&settings.Security, dir, simulator.Options{Seed: *seed})
		}
		if settings, err := load(); err != nil {
			return err
		} else if err := givePast(cmd.Context(), settings, *seed); err != nil {
			return failed(err)
		}
		return serve(cmd.Context(), load, func(ctx context.Context, c *collector.Collector) error {
			return simulate(ctx, c, *seed)
		})
	}
	return cmd
}

// givePast lets a newcomer step back at once. It leaves a ClickHouse alone, whose past is what was sent to it.
func givePast(ctx context.Context, s *config.Settings, seed uint64) error {
	if s.LiveRIB == 0 || s.History == 0 || s.ClickHouse.DSN.IsSet() {
		return nil
	}
	const past = 3*time.Hour - 20*time.Minute
	var capture bytes.Buffer
	path := filepath.Join(s.Journal.Dir, "past.pcap")
	defer os.Remove(path)
	if err := cmp.Or(
		simulator.WriteCapture(&capture, time.Now().Add(-past), simulator.Options{Seed: seed, Duration: past, Calm: true}),
		os.WriteFile(path, capture.Bytes(), 0o600),
	); err != nil {
		return err
	}
	return collector.Preload(ctx, s, path, slog.New(slog.DiscardHandler))
}

func simulate(ctx context.Context, c *collector.Collector, seed uint64) error {
	target := c.BMPAddr()
	if !target.IsValid() {
		return errors.New("the demo needs --listen")
	}
	if target.Addr().IsUnspecified() {
		target = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), target.Port())
	}
	out := os.Stdout
	if c.WritesToStdout() {
		out = os.Stderr
	}
	fmt.Fprintf(out, "A simulated network is sending BMP to %s. Press Ctrl-C to stop.\n", target)
	if url := c.PageURL(); url != "" {
		fmt.Fprintf(out, "\n    Open %s\n\n", url)
	}
	return simulator.Run(ctx, target.String(), simulator.Options{Seed: seed})
}
