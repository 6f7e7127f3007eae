package config

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"strings"
)

const mask = "********"

// Secret is text that fmt, log/slog and the encoding packages show masked. The
// zero value is empty.
type Secret struct {
	// A pointer, because fmt calls no method on an unexported field and would
	// print a string that it found there.
	text *string
}

// NewSecret wraps text.
func NewSecret(text string) Secret {
	if text == "" {
		return Secret{}
	}
	return Secret{&text}
}

// Reveal returns the text, for handing to the server that asks for it.
func (s Secret) Reveal() string {
	if s.text == nil {
		return ""
	}
	return *s.text
}

// IsSet reports whether the secret is not empty.
func (s Secret) IsSet() bool { return s.text != nil }

// String returns a mask of fixed length, or nothing for an empty secret.
func (s Secret) String() string {
	if s.text == nil {
		return ""
	}
	return mask
}

// Format writes the mask whatever the verb.
func (s Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, s.String()) }

// MarshalText returns the mask.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// secretValue is a value whose String hides what a comparison needs.
type secretValue interface {
	value
	Reveal() string
}

// password is a secret setting. Spaces are part of it; a line ending is not.
type password struct{ *Secret }

func (p password) set(text string) error {
	*p.Secret = NewSecret(strings.TrimRight(text, "\r\n"))
	return nil
}

// dsn is a URL that may hold a password. Its errors never quote it.
type dsn struct{ password }

func (d dsn) set(text string) error {
	if text = strings.TrimSpace(text); text != "" {
		scheme, rest, _ := strings.Cut(text, "://")
		if !dsnScheme.MatchString(scheme) || rest == "" {
			return errors.New("is not a DSN such as clickhouse://user@host:9000/bmp")
		}
		if _, err := OneOf("clickhouse", "tcp")(scheme); err != nil {
			return fmt.Errorf("takes the native protocol (port 9000, or 9440 with TLS), and %w", err)
		}
		// An @ in the path shows that a password's / was taken for the host's end.
		if u, err := url.Parse(text); err != nil || u.Host == "" || strings.Contains(u.Path+u.Fragment, "@") {
			return errors.New("is not a DSN such as clickhouse://user@host:9000/bmp; percent-encode a password's punctuation, or use clickhouse-password-file")
		}
	}
	return d.password.set(text)
}

var (
	dsnScheme = regexp.MustCompile(`^[A-Za-z]+$`)
	// These work on the text, so that they also cover a password whose
	// punctuation made it parse as something else.
	userPassword  = regexp.MustCompile(`^([^:]*://[^:@]*:).*@`)
	queryPassword = regexp.MustCompile(`(?i)([?&][^=&]*(?:password|token|secret|proxy)[^=&]*=)[^&]*`)
)

func (d dsn) String() string {
	text := queryPassword.ReplaceAllString(d.Reveal(), "${1}"+mask)
	return userPassword.ReplaceAllString(text, "${1}"+mask+"@")
}

// readSecret reads a file of one line.
func readSecret(path string) (Secret, error) {
	text, err := readText(path)
	if err != nil {
		return Secret{}, err
	}
	switch text = strings.TrimRight(text, "\n"); {
	case text == "":
		return Secret{}, fmt.Errorf("%s is empty", path)
	case strings.Contains(text, "\n"):
		return Secret{}, fmt.Errorf("%s has more than one line; it must hold the password alone", path)
	}
	return NewSecret(text), nil
}
