package main

import (
	"context"
	"errors"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"bmpcollector/internal/config"
	"bmpcollector/internal/observe/terminal"
)

// talkToCollector gives cmd the flags that reach a running collector, and runs it.
func talkToCollector(cmd *cobra.Command, run func(context.Context, *terminal.Terminal, []string) error) *cobra.Command {
	cmd.Flags().SortFlags = false
	load := config.NewClientLoader(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, words []string) error {
		client, err := load()
		if err != nil {
			return err
		}
		switch err := run(cmd.Context(), terminal.New(client, os.Stdout, os.Stderr), words); {
		case errors.Is(err, syscall.EPIPE):
			return nil // The reader, such as head, has seen enough.
		case errors.As(err, new(terminal.UsageError)):
			return err
		default:
			return failed(err)
		}
	}
	return cmd
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", Short: "Show the state of a running collector", Args: cobra.NoArgs,
		Long: "Show the state of a running collector: its sinks, its routers, the peers that are down\nand the connections that it refused.",
		Example: `  bmpcollector status
  bmpcollector status --url https://collector.example.net:11080 --http-user noc --http-password-file ~/.bmp-password`,
	}
	format := cmd.Flags().String("format", "text", "the `FORMAT`: text or json")
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, _ []string) error { return t.Status(ctx, *format) })
}

func tailCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "tail [FILTER]...", Short: "Show the events of a running collector as they arrive",
		Long: `Show the last few events of a running collector, and then new ones as they arrive.
The filter is that of the sinks. Its keys are type, router, peer, action, rib, family,
prefix, as and community. During a table dump some events are skipped, with a note.`,
		Example: `  bmpcollector tail
  bmpcollector tail type=peer_up,peer_down
  bmpcollector tail type=route router=edge1 prefix=203.0.113.7`,
	}
	var o terminal.TailOptions
	filters := cmd.Flags().StringArray("filter", nil, "the `FILTER`, if it is not given as arguments")
	cmd.Flags().StringVar(&o.Format, "format", "text", "the `FORMAT`: text or json")
	cmd.Flags().IntVar(&o.Count, "count", 0, "exit after this `NUMBER` of events")
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, words []string) error {
		o.Filter = strings.Join(append(*filters, words...), " ")
		return t.Tail(ctx, o)
	})
}

func routesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "routes [ADDRESS|PREFIX|AS|COMMUNITY|MAC]...", Short: "Look up routes in a running collector",
		Long: `Look up routes in a running collector. An address finds the longest match of each peer,
a prefix finds itself, and AS64500 finds what that AS originates. The present needs a
collector with --live-rib or --clickhouse.`,
		Example: `  bmpcollector routes 203.0.113.7
  bmpcollector routes 10.0.0.0/8 --match more-specific --router edge1 --rib loc-rib
  bmpcollector routes 203.0.113.0/24 --at '2026-12-01 03:12'
  bmpcollector routes --all --format csv > table.csv`,
	}
	o := terminal.NewRouteOptions(cmd.Flags())
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, words []string) error { return t.Routes(ctx, o, words) })
}
