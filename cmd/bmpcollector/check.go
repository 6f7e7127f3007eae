package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "check [FILE]", Short: "Check the settings and print them, secrets masked", Args: cobra.MaximumNArgs(1),
		Long: `Check the settings, and print them as resolved, with secrets masked. Settings that
cannot work are refused, and those that you will probably regret get a warning.
Run it as the user that the collector runs as. No server is contacted without --connect.`,
		Example: `  bmpcollector config check bmpcollector.yaml
  bmpcollector config check --connect --kafka localhost:9092`,
	}
	loader := config.NewLoader(cmd.Flags(), config.All)
	connect := cmd.Flags().Bool("connect", false, "also try each server, and name the rights that are missing and the views that fail")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 {
			if cmd.Flags().Changed("config") {
				return errors.New("name the settings file once, with --config or without it")
			}
			if err := cmd.Flags().Set("config", args[0]); err != nil {
				return err
			}
		}
		settings, err := loader.Load()
		if err != nil {
			return err
		}
		refusals := []error{collector.CheckSinks(settings)}
		for _, f := range slices.Concat(settings.Findings(), settings.CheckWritable()) {
			if f.Fatal {
				refusals = append(refusals, f)
			} else {
				fmt.Fprintln(os.Stderr, "bmpcollector: warning:", f)
			}
		}
		if err := errors.Join(refusals...); err != nil {
			return err
		}
		if *connect {
			if err := tryServers(cmd.Context(), settings); err != nil {
				return failed(err)
			}
		}
		return failed(settings.Print(os.Stdout))
	}
	return cmd
}

func tryServers(ctx context.Context, s *config.Settings) error {
	checks := collector.CheckServers(ctx, s, newLogger(s))
	if len(checks) == 0 {
		fmt.Fprintln(os.Stderr, "bmpcollector: the settings name no server to connect to")
	}
	var faults []error
	for _, c := range checks {
		if c.Err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", c.Server, c.Err))
		} else {
			fmt.Fprintf(os.Stderr, "bmpcollector: %s: ok\n", c.Server)
		}
	}
	return errors.Join(faults...)
}

// logFindings gives the warnings of "config check" in a command that goes on regardless.
func logFindings(log *slog.Logger, s *config.Settings) {
	for _, f := range s.Findings() {
		log.Warn("a setting is probably a mistake", "setting", f.Place, "problem", f.Problem)
	}
}

// noSettingsFile refuses arguments, of which a settings file is the likeliest.
func noSettingsFile(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes only flags; name a settings file with --config FILE, and read a recording with decode", cmd.Name())
	}
	return nil
}
