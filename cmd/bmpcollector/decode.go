package main

import (
	"errors"
	"syscall"

	"github.com/spf13/cobra"

	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
)

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "decode FILE...", Short: "Turn recordings into events", Args: needsFiles,
		Long: `Turn recordings into events, with the same sinks as "run". A file is raw BMP, pcap
or pcapng, and may be compressed with gzip or zstd. "-" is standard input.`,
		Example: `  bmpcollector decode fixtures/frr.bmp
  bmpcollector decode --clickhouse clickhouse://localhost:9000/lab capture.pcap.gz
  tcpdump -U -w - port 11019 | bmpcollector decode -`,
	}
	loader := config.NewLoader(cmd.Flags(), config.Pipeline)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		settings, err := loadWithOutput(loader)
		if err != nil {
			return err
		}
		err = collector.Decode(cmd.Context(), settings, paths, newLogger(settings))
		if errors.Is(err, syscall.EPIPE) && !hasServerSink(settings) {
			return nil // The reader, such as head, has seen enough.
		}
		return failed(err)
	}
	return cmd
}

func needsFiles(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return errors.New(cmd.Name() + ` needs a file, or "-" for standard input`)
	}
	return nil
}
