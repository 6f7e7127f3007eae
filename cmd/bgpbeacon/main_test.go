package main

import (
	"bytes"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

const validFlags = "--peer 127.0.0.1:1 --asn 64500 --router-id 192.0.2.1 "

func resolve(t *testing.T, commandLine string) (settings, error) {
	t.Helper()
	var opts options
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	opts.register(flags)
	if err := flags.Parse(strings.Fields(commandLine)); err != nil {
		t.Fatal(err)
	}
	return opts.resolve(flags.Args())
}

func TestBadSettings(t *testing.T) {
	const prefix = " 198.51.100.0/24"
	for commandLine, want := range map[string]string{
		prefix:                                                 "are required",
		validFlags:                                             "at least one prefix",
		validFlags + "198.51.100.0":                            "not a prefix",
		validFlags + "198.51.100.1/24":                         "its network is 198.51.100.0/24",
		validFlags + "0.0.0.0/0":                               "default route",
		validFlags + prefix + prefix:                           "given twice",
		validFlags + "2001:db8::/48":                           "needs a --next-hop",
		validFlags + "--peer edge1" + prefix:                   `--peer "edge1"`,
		validFlags + "--peer 127.0.0.1:0" + prefix:             `--peer "127.0.0.1:0"`,
		validFlags + "--router-id ::1" + prefix:                `--router-id "::1"`,
		validFlags + "--local-address ::1" + prefix:            "peer's family",
		validFlags + "--next-hop 192.0.2.1,192.0.2.2" + prefix: `--next-hop "192.0.2.2"`,
		validFlags + "--community 65536:1" + prefix:            `--community "65536:1"`,
		validFlags + "--interval 0" + prefix:                   "at least 100ms",
		validFlags + "--format 01" + prefix:                    "02 or 00",
		validFlags + "--stratum 16" + prefix:                   "at most 15",
		validFlags + "--bgp-ts-code 8" + prefix:                "another attribute",
	} {
		if _, err := resolve(t, commandLine); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", commandLine, err, want)
		}
	}
}

func TestPeerAddressForms(t *testing.T) {
	for peer, want := range map[string]string{"127.0.0.1": "127.0.0.1:179", "::1": "[::1]:179", "[::1]:1179": "[::1]:1179"} {
		s, err := resolve(t, validFlags+"--next-hop 192.0.2.1 198.51.100.0/24 --peer "+peer)
		if err != nil || s.peer.String() != want {
			t.Errorf("--peer %s gave %v, %v; want %s", peer, s.peer, err, want)
		}
	}
}

func TestExitStatus(t *testing.T) {
	for _, c := range []struct {
		commandLine    string
		status         int
		stdout, stderr string
	}{
		{"--help", 0, "Examples:", ""},
		{"--version", 0, "bgpbeacon version dev", ""},
		{"", 2, "", "bgpbeacon --help"},
		{"--intervall 1s", 2, "", "unknown flag: --intervall"},
		// A documentation address, which no interface has.
		{validFlags + "--local-address 203.0.113.77 198.51.100.0/24", 1, "", "peer 127.0.0.1:1: --local-address"},
	} {
		var stdout, stderr bytes.Buffer
		status := run(t.Context(), append([]string{}, strings.Fields(c.commandLine)...), &stdout, &stderr)
		if status != c.status || !strings.Contains(stdout.String(), c.stdout) || !strings.Contains(stderr.String(), c.stderr) {
			t.Errorf("bgpbeacon %s: status %d\nstdout: %s\nstderr: %s", c.commandLine, status, &stdout, &stderr)
		}
	}
}
