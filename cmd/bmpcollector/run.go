package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
	"bmpcollector/sinks/jsonl"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "run", Short: "Collect from routers", Args: noSettingsFile,
		Long: `Collect from routers. With no sink given, events go to standard output. Logs go
to standard error. SIGTERM drains and exits; SIGHUP reloads the allow-list, the
per-router settings and the names, and reopens the output file.`,
		Example: `  bmpcollector run
  bmpcollector run --allow 192.0.2.0/24 --output events.jsonl
  bmpcollector run --kafka localhost:9092 --clickhouse clickhouse://localhost:9000/bmp
  bmpcollector run --config /etc/bmpcollector/bmpcollector.yaml`,
	}
	loader := config.NewLoader(cmd.Flags(), config.All)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return serve(cmd.Context(), func() (*config.Settings, error) { return loadWithOutput(loader) }, nil)
	}
	return cmd
}

// loadWithOutput makes standard output the sink, and turns the live RIB on, if the
// settings name no sink.
func loadWithOutput(loader *config.Loader) (*config.Settings, error) {
	s, err := loader.Load()
	if err == nil && s.Output.Path == "" && !hasServerSink(s) {
		s.Output.Path = jsonl.Stdout
		s.LiveRIB.OnByDefault()
	}
	return s, err
}

func hasServerSink(s *config.Settings) bool {
	return len(s.Kafka.Brokers) > 0 || s.ClickHouse.DSN.IsSet()
}

// serve runs a collector. Unless beside is nil it runs too, and either ends both.
func serve(ctx context.Context, load func() (*config.Settings, error), beside func(context.Context, *collector.Collector) error) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	settings, err := load()
	if err != nil {
		return err
	}
	log := newLogger(settings)
	logFindings(log, settings)
	c, err := collector.Open(settings, releaseName(), log)
	if err != nil {
		return failed(err)
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		for {
			select {
			case <-hangups:
				reload(c, load, log)
			case <-ctx.Done():
				return
			}
		}
	}()
	if beside == nil {
		return failed(c.Run(ctx))
	}
	besideErr := make(chan error)
	go func() {
		err := beside(ctx, c)
		stop()
		besideErr <- err
	}()
	err = c.Run(ctx)
	stop()
	return failed(errors.Join(err, <-besideErr))
}

func reload(c *collector.Collector, load func() (*config.Settings, error), log *slog.Logger) {
	c.ReopenOutput()
	next, err := load()
	if err == nil {
		logFindings(log, next)
		err = c.Reload(next)
	}
	if err != nil {
		log.Error("cannot reload; the old settings still hold", "error", err)
	}
}
