package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// FRR is a running bgpd, without zebra and so without any kernel routes.
type FRR struct {
	*Process
	t   testing.TB
	asn uint32
	dir string
}

// StartFRR starts r as an FRR router, and returns once it is configured.
func StartFRR(t testing.TB, r Router) *FRR {
	t.Helper()
	bgpd := Program(t, "/usr/lib/frr/bgpd", "/usr/libexec/frr/bgpd")
	// t.TempDir can be too long for the path of a Unix socket.
	dir, err := os.MkdirTemp("", "frr")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })

	config := writeConfig(t, filepath.Join(dir, "bgpd.conf"), frrConfig(r)+r.documentedBMP(t, "FRR"))
	f := &FRR{t: t, asn: r.ASN, dir: dir}
	f.Process = Start(t, exec.Command(bgpd, "--no_zebra", "--skip_runas", "--no_kernel", "-M", "bmp",
		"-l", r.Addr(), "-p", strconv.Itoa(r.Port), "-P", "0", "--log", "stdout",
		"-f", config, "-i", filepath.Join(dir, "bgpd.pid"), "--vty_socket", dir))
	Eventually(t, 30*time.Second, "FRR to start", func() bool {
		out, err := f.vtysh("show running-config")
		return err == nil && strings.Contains(out, "router bgp")
	})
	return f
}

func frrConfig(r Router) string {
	var b strings.Builder
	// GoBGP refuses a loopback next hop, and without zebra FRR knows no other.
	fmt.Fprintf(&b, `hostname %[1]s
route-map next-hop permit 1
 set ip next-hop 192.0.2.%[2]d
 set ipv6 next-hop global 2001:db8::%[2]d
router bgp %[3]d
 bgp router-id %[4]s
 bgp allow-martian-nexthop
 no bgp ebgp-requires-policy
 no bgp network import-check
`, r.Name, r.Host, r.ASN, r.ID())
	for _, p := range r.Peers {
		neighbor := func(line string) { fmt.Fprintf(&b, " neighbor %s %s\n", p.Addr(), line) }
		neighbor(fmt.Sprint("remote-as ", p.ASN))
		neighbor("update-source " + r.Addr())
		if p.ASN != r.ASN {
			neighbor("ebgp-multihop 2")
		}
		if p.Port == 0 {
			neighbor("passive")
		} else {
			neighbor(fmt.Sprint("port ", p.Port))
			neighbor("timers connect 1")
		}
		for _, family := range []string{"ipv4", "ipv6"} {
			fmt.Fprintf(&b, " address-family %s unicast\n", family)
			neighbor("activate")
			neighbor("soft-reconfiguration inbound")
			neighbor("route-map next-hop out")
			if p.Client {
				neighbor("route-reflector-client")
			}
			b.WriteString(" exit-address-family\n")
		}
	}
	return b.String() + "exit\n"
}

// Run runs vtysh commands and returns what they print.
func (f *FRR) Run(commands ...string) string {
	f.t.Helper()
	out, err := f.vtysh(commands...)
	if err != nil {
		f.t.Fatalf("vtysh %q: %v\n%s", commands, err, out)
	}
	return out
}

// Configure enters commands under "router bgp".
func (f *FRR) Configure(commands ...string) {
	f.t.Helper()
	f.Run(append([]string{"configure terminal", fmt.Sprint("router bgp ", f.asn)}, commands...)...)
}

func (f *FRR) vtysh(commands ...string) (string, error) {
	// Its own configuration directory spares vtysh the need to read /etc/frr.
	writeConfig(f.t, filepath.Join(f.dir, "vtysh.conf"), "")
	args := []string{"--vty_socket", f.dir, "--config_dir", f.dir, "-d", "bgpd"}
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	out, err := exec.Command(Program(f.t, "vtysh"), args...).CombinedOutput()
	return string(out), err
}
