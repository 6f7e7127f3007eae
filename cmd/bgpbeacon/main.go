// Command bgpbeacon peers with a router and announces and withdraws prefixes on
// a schedule, each time with a freshly stamped BGP-TS attribute, so that a BMP
// collector can measure how long they take to reach every other router.
package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// version is set by the linker in release builds.
var version = "dev"

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// run returns the exit status.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	var opts options
	status := exitUsage
	cmd := &cobra.Command{
		Use:   "bgpbeacon --peer ADDRESS --asn N --router-id ID PREFIX...",
		Short: "Announce timestamped beacon prefixes to a router",
		Long: `bgpbeacon peers with one router, and announces and withdraws the given IPv4 and
IPv6 prefixes on a schedule. Each announcement carries the time at which it was
made, in a BGP-TS attribute, from which bmpcollector measures propagation.

It accepts no routes, marks its own NO_EXPORT unless told otherwise, and
withdraws them on exit. Traffic for the prefixes is drawn to the next hop and
goes no further: use prefixes that serve nothing else.

A TCP MD5 password is read from ` + passwordVariable + `.`,
		Example: `  # An internal peer of 192.0.2.1; one announcement a minute
  bgpbeacon --peer 192.0.2.1 --asn 64500 --router-id 192.0.2.99 198.51.100.0/24

  # An external peer; both families, ten times, every 20 seconds
  bgpbeacon --peer 192.0.2.1 --peer-asn 64500 --asn 64511 --router-id 192.0.2.99 \
    --next-hop 2001:db8::99 --interval 20s --count 10 198.51.100.0/24 2001:db8:beac::/48`,
		Version:               version,
		SilenceUsage:          true,
		SilenceErrors:         true,
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, prefixes []string) error {
			s, err := opts.resolve(prefixes)
			if err != nil {
				return err
			}
			status = exitFailure
			return runBeacon(cmd.Context(), s, slog.New(slog.NewTextHandler(stderr, nil)))
		},
	}
	opts.register(cmd.Flags())
	cmd.SetArgs(args)
	cmd.SetOut(stdout)
	if err := cmd.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(stderr, "bgpbeacon:", err)
		if status == exitUsage {
			fmt.Fprintln(stderr, "Run 'bgpbeacon --help' for usage.")
		}
		return status
	}
	return 0
}
