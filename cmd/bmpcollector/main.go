// Command bmpcollector collects the BGP Monitoring Protocol from routers, and
// delivers it as events to a file, Kafka and ClickHouse.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"bmpcollector/internal/collector/gcpace"
	"bmpcollector/internal/config"
	"bmpcollector/internal/observe/terminal"
	"bmpcollector/sinks"
)

// version is set by the linker in a release.
var version string

func releaseName() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok && info.Main.Version != "(devel)" {
		version = info.Main.Version
	}
	if version == "" {
		return "devel"
	}
	return version
}

// failure is an error of the work itself. Any other is one of usage or settings.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

func failed(err error) error {
	if err == nil || errors.Is(err, sinks.ErrSettings) {
		return err
	}
	return failure{err}
}

func main() {
	// With SIGPIPE ignored, a closed standard output is an error like any other.
	signal.Ignore(syscall.SIGPIPE)
	gcpace.Start()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal kills.
	err := rootCommand().ExecuteContext(ctx)
	if err == nil {
		return
	}
	for line := range strings.Lines(err.Error()) {
		fmt.Fprintln(os.Stderr, "bmpcollector:", strings.TrimRight(line, "\n"))
	}
	if errors.As(err, new(terminal.Finding)) {
		os.Exit(3)
	}
	if errors.As(err, new(failure)) {
		os.Exit(1)
	}
	os.Exit(2)
}

func rootCommand() *cobra.Command {
	root := commandGroup("bmpcollector", "Collect BMP from routers into JSON Lines, Kafka and ClickHouse",
		runCommand(), demoCommand(), incidentsCommand(), routesCommand(), historyCommand(), diffCommand(), whyCommand(), impactCommand(), peersCommand(),
		statusCommand(), tailCommand(), exploreCommand(), decodeCommand(), replayCommand(),
		commandGroup("config", "Work with the settings", checkCommand()), schemaCommand(), versionCommand())
	root.Example = `  bmpcollector demo
  bmpcollector run --output events.jsonl
  bmpcollector decode capture.pcap`
	root.Version, root.SilenceErrors, root.SilenceUsage = releaseName(), true, true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error { return config.FlagError(cmd.Flags(), err) })
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Example = "  source <(bmpcollector completion bash)"
	}
	return root
}

// commandGroup returns a command that is wrong usage without one of its own.
func commandGroup(name, short string, commands ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{
		Use: name, Short: short, Example: commands[0].Example, Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				cmd.PrintErr(cmd.UsageString())
				return errors.New("a command is needed")
			}
			var names []string
			for _, c := range cmd.Commands() {
				names = append(names, c.Name())
			}
			return fmt.Errorf("unknown command %q%s", args[0], cmp.Or(config.DidYouMean(args[0], names), "; see "+cmd.CommandPath()+" --help"))
		},
	}
	group.AddCommand(commands...)
	return group
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version", Example: "  bmpcollector version", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			_, err := fmt.Printf("bmpcollector %s (%s, %s/%s)\n", releaseName(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return failed(err)
		},
	}
}

func newLogger(s *config.Settings) *slog.Logger {
	opts := &slog.HandlerOptions{Level: s.LogLevel}
	if s.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, opts))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, opts))
}
