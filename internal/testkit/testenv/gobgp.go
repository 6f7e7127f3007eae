package testenv

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// GoBGP is a running gobgpd.
type GoBGP struct {
	*Process
	t       testing.TB
	apiPort string
}

// StartGoBGP starts r as a GoBGP router, and returns once it is configured.
// GoBGP 3 waits up to 10 s before it connects to a peer, so tests are quicker
// when its peers connect to it.
func StartGoBGP(t testing.TB, r Router) *GoBGP {
	t.Helper()
	gobgpd := Program(t, "gobgpd")
	config := writeConfig(t, filepath.Join(t.TempDir(), "gobgpd.toml"), gobgpConfig(r)+r.documentedBMP(t, "GoBGP")+r.Extra)
	g := &GoBGP{t: t, apiPort: strconv.Itoa(FreePort(t))}
	cmd := exec.Command(gobgpd, "-f", config, "--log-plain",
		"--api-hosts", "127.0.0.1:"+g.apiPort, "--pprof-disable")
	cmd.Dir = r.Dir
	g.Process = Start(t, cmd)
	Eventually(t, 30*time.Second, "GoBGP to start", func() bool {
		return strings.Count(g.Log(), "Add a peer configuration") >= len(r.Peers)
	})
	return g
}

func gobgpConfig(r Router) string {
	var b strings.Builder
	fmt.Fprintf(&b, "[global.config]\nas = %d\nrouter-id = %q\nport = %d\nlocal-address-list = [%q]\n",
		r.ASN, r.ID(), r.Port, r.Addr())
	for _, p := range r.Peers {
		fmt.Fprintf(&b, `[[neighbors]]
config = { neighbor-address = %q, peer-as = %d }
transport.config = { local-address = %q, passive-mode = %t, remote-port = %d }
route-reflector.config = { route-reflector-client = %t, route-reflector-cluster-id = %q }
[[neighbors.afi-safis]]
config.afi-safi-name = "ipv4-unicast"
add-paths.config.receive = %t
[[neighbors.afi-safis]]
config.afi-safi-name = "ipv6-unicast"
`, p.Addr(), p.ASN, r.Addr(), p.Port == 0, p.Port, p.Client, r.ID(), p.AddPath)
	}
	return b.String()
}

// Run runs the gobgp command and returns what it prints.
func (g *GoBGP) Run(args ...string) string {
	g.t.Helper()
	return output(g.t, exec.Command(Program(g.t, "gobgp"), append([]string{"-u", "127.0.0.1", "-p", g.apiPort}, args...)...))
}
