package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"bmpcollector/internal/input/capture"
	"bmpcollector/internal/input/replay"
)

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "replay --to HOST:PORT FILE...", Short: "Play recordings to a collector", Args: needsFiles,
		Long: `Play recordings to a collector, each router's over a connection of its own. It reads
the same files as "decode".`,
		Example: `  bmpcollector replay --to 127.0.0.1:11019 fixtures/frr.bmp
  bmpcollector replay --to 127.0.0.1:11019 --speed 1 --hold capture.pcap`,
	}
	var opts replay.Options
	cmd.Flags().StringVar(&opts.To, "to", "", "the collector's `HOST:PORT`")
	cmd.Flags().Float64Var(&opts.Speed, "speed", 0, "follow a capture's pace at this `FACTOR`: 1 is as recorded, 0 as fast as possible")
	cmd.Flags().BoolVar(&opts.Hold, "hold", false, "keep the connections open, and their routes in force, until interrupted")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if opts.To == "" {
			return errors.New("replay needs --to HOST:PORT")
		}
		var file *capture.File
		opts.Warn = func(w capture.Warning) {
			file.ClearProgress()
			fmt.Fprintf(os.Stderr, "bmpcollector: warning: %s: %s\n", file.Name, w)
		}
		player, err := replay.New(opts)
		if err != nil {
			return err
		}
		ctx := cmd.Context()
		for _, path := range paths {
			if file, err = capture.Open(ctx, path); err != nil {
				break
			}
			_, err = player.Play(ctx, filepath.Base(file.Name), file)
			if file.Close(); err != nil {
				err = fmt.Errorf("%s: %w", file.Name, err)
				break
			}
		}
		if err != nil { // There is nothing to hold.
			var stop func()
			ctx, stop = context.WithCancel(ctx)
			stop()
		}
		return failed(errors.Join(err, player.Finish(ctx)))
	}
	return cmd
}
