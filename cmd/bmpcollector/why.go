package main

import (
	"context"

	"github.com/spf13/cobra"

	"bmpcollector/internal/observe/terminal"
)

func whyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "why [ADDRESS|PREFIX|AS|COMMUNITY|MAC]...", Short: "Explain which path each router has chosen",
		Long: `Explain which path each router has chosen, and at which step of the decision process each
other candidate lost. The filters choose what is asked about, and hide no candidate.`,
		Example: `  bmpcollector why 203.0.113.7
  bmpcollector why 203.0.113.0/24 --router edge1 --at 15m`,
	}
	o := terminal.NewQuestionOptions(cmd.Flags(), "the most choices to show", "empty, unseen")
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, words []string) error { return t.Why(ctx, o, words) })
}

func impactCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "impact {--peer PEER|--router ROUTER} [ADDRESS|PREFIX|AS|COMMUNITY]...", Short: "Predict what the loss of a peer or a router would do",
		Long: `Predict which prefixes would be lost without a peer or a router, and where the others would
move. The filters choose among its routes, and hide no backup.`,
		Example: `  bmpcollector impact --peer transit-a
  bmpcollector impact --router edge1 --fail-on lost,unseen`,
	}
	o := terminal.NewImpactOptions(cmd.Flags())
	return talkToCollector(cmd, func(ctx context.Context, t *terminal.Terminal, words []string) error { return t.Impact(ctx, o, words) })
}
