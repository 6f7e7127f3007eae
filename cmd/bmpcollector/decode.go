package main

import (
	"errors"
	"os"
	"syscall"

	"github.com/spf13/cobra"

	"bmpcollector/internal/collector"
	"bmpcollector/internal/config"
	"bmpcollector/internal/observe/terminal"
	"bmpcollector/sinks/jsonl"
)

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "decode FILE...", Short: "Turn recordings into events", Args: needsFiles,
		Long: `Turn recordings into events, with the same sinks as "run". A file is raw BMP, pcap,
pcapng or MRT, and may be compressed with gzip, bzip2, xz, zstd or lz4. "-" is standard
input. MRT update files that follow a RIB dump are applied to it.`,
		Example: `  bmpcollector decode --format text fixtures/frr.bmp
  bmpcollector decode --clickhouse clickhouse://localhost:9000/lab capture.pcap.gz
  bmpcollector decode rib.20260101.0000.bz2 updates.20260101.00*.bz2
  tcpdump -U -w - port 11019 | bmpcollector decode -`,
	}
	loader := config.NewLoader(cmd.Flags(), config.Pipeline)
	format := cmd.Flags().String("format", "json", "the `FORMAT` of the output: json, or text to read by eye")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if err := keepMessagesOutOf(paths); err != nil {
			return err
		}
		settings, err := loadWithOutput(loader)
		if err != nil {
			return err
		}
		if err := chooseFormat(settings, *format); err != nil {
			return err
		}
		if err := collector.CheckDecodeOutput(settings.Output.Path, paths); err != nil {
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

// keepMessagesOutOf refuses to run if standard error is one of the inputs. The refusal
// itself must not go there, so it goes to standard output or, failing that, nowhere.
func keepMessagesOutOf(inputs []string) error {
	isInput := func(f *os.File) bool {
		info, err := f.Stat()
		if err != nil {
			return false
		}
		_, found := collector.FindInput(info, inputs)
		return found
	}
	if !isInput(os.Stderr) {
		return nil
	}
	if os.Stderr = os.Stdout; isInput(os.Stdout) {
		os.Stderr = nil // Writing to a nil file does nothing.
	}
	return errors.New("standard error is also an input, which messages would damage; redirect it to another file")
}

// chooseFormat prints text even beside a server, as there is no other use for it.
func chooseFormat(s *config.Settings, format string) error {
	if s.Output.Text = format == "text"; s.Output.Text && s.Output.Path == "" {
		s.Output.Path = jsonl.Stdout
	}
	if s.Output.Text && s.Output.Compression != "none" {
		return errors.New("--output-compression is for JSON, and not for --format text")
	}
	return terminal.CheckFormat(format, "json", "text")
}

func needsFiles(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return errors.New(cmd.Name() + ` needs a file, or "-" for standard input`)
	}
	return nil
}
