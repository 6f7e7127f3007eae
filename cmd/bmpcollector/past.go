package main

import (
	"context"

	"github.com/spf13/cobra"

	"bmpcollector/internal/observe/terminal"
)

func diffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "diff --since MOMENT [ADDRESS|PREFIX|AS|COMMUNITY|MAC]...", Short: "Show which routes differ between two moments",
		Long: `Show which routes differ between two moments: a summary, the groups of routes that changed
in the same way, and the routes. A route whose table was not seen is unseen, never removed.`,
		Example: `  bmpcollector diff --since 03:00 --until 04:00
  bmpcollector diff --since 30m --router edge1 --rib loc-rib --fail-on removed,unseen`,
	}
	o := terminal.NewDiffOptions(cmd.Flags())
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, words []string) error { return t.Diff(ctx, o, words) })
}

func historyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "history ADDRESS|PREFIX", Short: "Show how the routes to a prefix or an address have changed", Args: cobra.MaximumNArgs(1),
		Example: `  bmpcollector history 203.0.113.7 --since 2h
  bmpcollector history 203.0.113.0/24 --router edge1 --rib loc-rib`,
	}
	o := terminal.NewHistoryOptions(cmd.Flags())
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, words []string) error { return t.History(ctx, o, words) })
}

func peersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "peers [TEXT]", Short: "List the peers of a running collector, those that are down first", Args: cobra.MaximumNArgs(1),
		Example: `  bmpcollector peers --state down
  bmpcollector peers AS64500`,
	}
	o := terminal.NewPeerOptions(cmd.Flags())
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, words []string) error { return t.Peers(ctx, o, words) })
}

func incidentsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "incidents [ID]...", Short: "Tell what happened: the incidents, or some of them with their evidence",
		Example: `  bmpcollector incidents --since 2h
  bmpcollector incidents --state open --fail-on warning`,
	}
	o := terminal.NewIncidentOptions(cmd.Flags())
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, ids []string) error { return t.Incidents(ctx, o, ids) })
}
