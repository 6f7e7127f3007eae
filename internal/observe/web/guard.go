package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
)

// guard decides who may see more than the health checks.
type guard struct {
	needUser, needPassword bool
	// Digests have one length, so that comparing them does not give away the secret's.
	user, password [sha256.Size]byte
	hostname       string
}

func newGuard(user, password string) *guard {
	hostname, _ := os.Hostname() // Without one, the other local names still work.
	return &guard{
		needUser:     user != "",
		needPassword: password != "",
		user:         sha256.Sum256([]byte(user)),
		password:     sha256.Sum256([]byte(password)),
		hostname:     strings.ToLower(hostname),
	}
}

func (g *guard) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case g.admits(r):
			next.ServeHTTP(w, r)
		case g.needPassword:
			w.Header().Set("WWW-Authenticate", `Basic realm="bmpcollector", charset="UTF-8"`)
			plain(w, http.StatusUnauthorized, "a user name and password are needed")
		default:
			plain(w, http.StatusForbidden, "on loopback and without a password, the Host header must be localhost or an IP address; "+
				"have the proxy send one of those, or set a password")
		}
	})
}

func (g *guard) admits(r *http.Request) bool {
	if !g.needPassword {
		return !g.mayBeRebound(r)
	}
	user, password, _ := r.BasicAuth()
	return (matches(user, &g.user)|boolToInt(!g.needUser))&matches(password, &g.password) == 1
}

func matches(text string, want *[sha256.Size]byte) int {
	got := sha256.Sum256([]byte(text))
	return subtle.ConstantTimeCompare(got[:], want[:])
}

func boolToInt(b bool) int {
	if b {
		return 1
	}
	return 0
}

// mayBeRebound reports a request that came over loopback under a name that a
// stranger could own. Any web site can point its own name at 127.0.0.1, and
// would then read this server through its visitor's browser.
func (g *guard) mayBeRebound(r *http.Request) bool {
	local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if !ok || !local.IP.IsLoopback() {
		return false
	}
	host := strings.TrimSuffix(strings.ToLower((&url.URL{Host: r.Host}).Hostname()), ".")
	if _, err := netip.ParseAddr(host); err == nil {
		return false
	}
	return host != "" && host != "localhost" && host != g.hostname && !strings.HasSuffix(host, ".localhost")
}
