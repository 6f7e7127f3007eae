package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
)

func exploreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "explore FILE...", Short: "Look into recordings with the page and the commands",
		Long: `Load recordings into a history, find their incidents, and serve the page and the API on
--http. A file is one that "decode" takes. Times are the recordings' own, and "now" is
their end. It accepts no routers, and sends nothing to any sink. With --data-dir the
result is kept there, and opens again at once.`,
		Example: `  bmpcollector explore capture.pcap
  bmpcollector explore --data-dir day rib.20260101.0000.bz2 updates.20260101.*.bz2`,
	}
	loader := config.NewLoader(cmd.Flags(), config.All)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		kept := cmd.Flags().Changed("data-dir") // That of a settings file is a collector's.
		if err := needsFiles(cmd, paths); err != nil && !kept {
			return err
		}
		if err := keepMessagesOutOf(paths); err != nil {
			return err
		}
		settings, err := loader.Load()
		if err != nil {
			return err
		}
		if settings.HTTP.Listen == "" {
			return errors.New("explore needs --http")
		}
		if !settings.Given("log-level") { // The start of each session would bury the page's address.
			settings.LogLevel = slog.LevelWarn
		}
		dir := settings.Journal.Dir
		if !kept {
			if dir, err = os.MkdirTemp("", "bmpcollector-explore-"); err != nil {
				return failed(err)
			}
			defer os.RemoveAll(dir)
		}
		c, err := collector.OpenRecordings(settings, dir, paths, releaseName(), os.Stderr, newLogger(settings))
		if err != nil {
			return failed(err)
		}
		fmt.Printf("Open %s, and press Ctrl-C to stop.\n", c.PageURL())
		return failed(c.Run(cmd.Context()))
	}
	return cmd
}
