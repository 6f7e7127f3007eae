package config

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"time"
)

// readPEM returns the PEM text of a file in PEM or DER. It returns nil after reporting an error.
func (l *loading) readPEM(name, path string) []byte {
	data, err := readBounded(path)
	if err == nil {
		data, err = toPEM(path, data)
	}
	if err != nil {
		l.fail(l.place(name), err)
		return nil
	}
	return data
}

func toPEM(path string, data []byte) ([]byte, error) {
	if converted := fromDER(data); converted != nil {
		return converted, nil
	}
	// An ASN.1 SEQUENCE with a long length is no text in any encoding.
	if len(data) > 1 && data[0] == 0x30 && data[1] >= 0x80 {
		return nil, fmt.Errorf("%[1]s is an encrypted key or a PKCS #12 bundle; convert it with \"openssl pkey -inform DER -in %[1]s -out plain.pem\" "+
			"or \"openssl pkcs12 -nodes -in %[1]s -out plain.pem\"", path)
	}
	if bytes.HasPrefix(data, []byte{0xfe, 0xed, 0xfe, 0xed}) {
		return nil, fmt.Errorf("%s is a Java key store; export it as PEM, for example with \"keytool -exportcert -rfc\"", path)
	}
	text, err := decodeText(path, data)
	if strings.Contains(text, "BEGIN ENCRYPTED PRIVATE KEY") || strings.Contains(text, "Proc-Type: 4,ENCRYPTED") {
		return nil, fmt.Errorf("%[1]s is encrypted, and a service has nobody to ask for the passphrase; decrypt it with \"openssl pkey -in %[1]s -out plain.pem\"", path)
	}
	return append([]byte{}, text...), err
}

// fromDER returns nil unless der holds certificates or a private key.
func fromDER(der []byte) (text []byte) {
	certs, _ := x509.ParseCertificates(der)
	for _, cert := range certs {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	_, pkcs8 := x509.ParsePKCS8PrivateKey(der)
	_, pkcs1 := x509.ParsePKCS1PrivateKey(der)
	_, sec1 := x509.ParseECPrivateKey(der)
	if pkcs8 == nil || pkcs1 == nil || sec1 == nil {
		return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	}
	return text
}

func certificatesIn(text []byte) (certs []*x509.Certificate) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			certs = append(certs, cert)
		}
	}
	return certs
}

// reviewDates finds a certificate that the other end refuses, or soon will.
func (l *loading) reviewDates(name, path string, cert *x509.Certificate) {
	// Some authorities issue certificates for a few days, and those are always near their end.
	notice := min(14*day, cert.NotAfter.Sub(cert.NotBefore)/4)
	switch now := time.Now(); {
	case now.After(cert.NotAfter):
		l.condemn(name, "the certificate in %s expired at %s; renew it", path, cert.NotAfter.Format(time.RFC3339))
	case now.Before(cert.NotBefore):
		l.warn(name, "the certificate in %s is not valid until %s; check this machine's clock", path, cert.NotBefore.Format(time.RFC3339))
	case now.Add(notice).After(cert.NotAfter):
		l.warn(name, "the certificate in %s expires at %s; renew it", path, cert.NotAfter.Format(time.RFC3339))
	}
}
