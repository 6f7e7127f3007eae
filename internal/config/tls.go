package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
)

// tlsFiles are the PEM files of one end of a TLS connection. ca holds the
// authorities by which the other end is judged.
type tlsFiles struct{ cert, key, ca string }

// serverTLS reads the files of the settings whose names start with prefix. It
// returns nil if there are none.
func (l *loading) serverTLS(prefix string, files tlsFiles) *tls.Config {
	if files == (tlsFiles{}) {
		return nil
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: l.keyPair(prefix, files)}
	if files.ca != "" {
		if files.cert == "" && files.key == "" {
			l.reject(prefix+"-client-ca", fmt.Sprintf("needs %s-cert and %s-key", prefix, prefix))
		}
		c.ClientAuth, c.ClientCAs = tls.RequireAndVerifyClientCert, l.authorities(prefix+"-client-ca", files.ca)
	}
	return c
}

func (l *loading) clientTLS(prefix string, files tlsFiles) *tls.Config {
	c := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: l.keyPair(prefix, files)}
	if files.ca != "" {
		c.RootCAs = l.authorities(prefix+"-ca", files.ca)
	}
	return c
}

func (l *loading) keyPair(prefix string, files tlsFiles) []tls.Certificate {
	certName, keyName := prefix+"-cert", prefix+"-key"
	switch {
	case files.cert == "" && files.key == "":
	case files.key == "":
		l.reject(certName, "needs "+keyName)
	case files.cert == "":
		l.reject(keyName, "needs "+certName)
	default:
		cert, key := l.readPEM(certName, files.cert), l.readPEM(keyName, files.key)
		if cert == nil || key == nil {
			return nil
		}
		pair, err := tls.X509KeyPair(cert, key)
		if err != nil {
			l.fail(l.place(certName), fmt.Errorf("%s with key %s: %w", files.cert, files.key, err))
			return nil
		}
		l.reviewDates(certName, files.cert, certificatesIn(cert)[0])
		return []tls.Certificate{pair}
	}
	return nil
}

func (l *loading) authorities(name, path string) *x509.CertPool {
	pool := x509.NewCertPool()
	switch pem := l.readPEM(name, path); {
	case pem == nil:
	case !pool.AppendCertsFromPEM(pem):
		l.reject(name, path+" holds no PEM certificate")
	default: // A bundle works as long as one of its authorities does.
		l.reviewDates(name, path, slices.MaxFunc(certificatesIn(pem), func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }))
	}
	return pool
}
