package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Certs are the paths of PEM files: a throwaway authority, and a server and a
// client certificate that it signed. The server's is valid for localhost,
// 127.0.0.1 and ::1. The keys are PKCS #8, which Java reads too.
type Certs struct {
	CA                    string
	ServerCert, ServerKey string
	ClientCert, ClientKey string
}

// NewCerts makes a new authority each time, so that a second call gives
// certificates that the first does not trust.
func NewCerts(t testing.TB) Certs {
	t.Helper()
	ca := issue(t, "test authority", nil, &x509.Certificate{
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	server := issue(t, "localhost", ca, &x509.Certificate{
		KeyUsage: x509.KeyUsageDigitalSignature,
		// A Kafka broker presents its certificate as a client too.
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	})
	client := issue(t, "test client", ca, &x509.Certificate{
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	return Certs{ca.certFile, server.certFile, server.keyFile, client.certFile, client.keyFile}
}

// ServerTLS presents the server certificate. It checks a client's certificate
// only if the caller sets ClientAuth.
func (c Certs) ServerTLS(t testing.TB) *tls.Config {
	t.Helper()
	return c.tlsConfig(t, c.ServerCert, c.ServerKey)
}

// ClientTLS trusts the authority and presents the client certificate if asked.
func (c Certs) ClientTLS(t testing.TB) *tls.Config {
	t.Helper()
	return c.tlsConfig(t, c.ClientCert, c.ClientKey)
}

func (c Certs) tlsConfig(t testing.TB, certFile, keyFile string) *tls.Config {
	t.Helper()
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	must(t, err)
	pool := x509.NewCertPool()
	if ca, err := os.ReadFile(c.CA); err != nil || !pool.AppendCertsFromPEM(ca) {
		t.Fatalf("no certificate in %s (%v)", c.CA, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: pool, ClientCAs: pool, ServerName: "localhost"}
}

type issuedCert struct {
	cert              *x509.Certificate
	key               *ecdsa.PrivateKey
	certFile, keyFile string
}

// issue signs template with parent's key, or with its own if parent is nil.
func issue(t testing.TB, name string, parent *issuedCert, template *x509.Certificate) *issuedCert {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template.Subject = pkix.Name{CommonName: name}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	if parent == nil {
		parent = &issuedCert{cert: template, key: key}
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, parent.cert, key.Public(), parent.key)
	must(t, err)
	cert, err := x509.ParseCertificate(certDER)
	must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)

	dir := t.TempDir()
	c := &issuedCert{cert, key, filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	must(t, os.WriteFile(c.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	must(t, os.WriteFile(c.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	return c
}
