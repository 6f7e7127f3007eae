package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/pflag"
)

// Client says how the terminal commands reach a running collector.
type Client struct {
	// URL is that of the web page, without a user or password.
	URL      *url.URL
	User     string
	Password Secret
	TLS      *tls.Config
}

// NewClientLoader adds the flags of a terminal command to flags. The function
// that it returns resolves them. The user and password fall back on the variables
// that the collector itself reads, so one environment serves both.
func NewClientLoader(flags *pflag.FlagSet) func() (*Client, error) {
	address := flags.String("url", "http://127.0.0.1:11080", "the `URL` of the collector's web page")
	user := flags.String("http-user", "", "the `NAME` for basic authentication")
	password := flags.String("http-password", "", "its `SECRET`; prefer "+variable("http-password")+" or the file to the flag")
	passwordFile := flags.String("http-password-file", "", "the `FILE` that holds http-password")
	authorities := flags.String("http-tls-ca", "", "a `FILE` of PEM authorities to trust in place of the system's")
	return func() (*Client, error) {
		l := &loading{Settings: defaults()}
		c := &Client{TLS: l.clientTLS("http-tls", tlsFiles{ca: l.expandPath("--http-tls-ca", *authorities)})}
		var err error
		if c.URL, err = parsePageURL(*address); err != nil {
			return nil, fmt.Errorf("--url: %w", err)
		}
		inURL, _ := c.URL.User.Password()
		secret, file, filePlace := *password, *passwordFile, "--http-password-file"
		switch {
		case secret != "" && file != "":
			l.reject("http-password-file", "give http-password or http-password-file, not both")
		case secret == "" && file == "" && inURL == "":
			filePlace = variable("http-password-file")
			secret, file = strings.TrimRight(os.Getenv(variable("http-password")), "\r\n"), os.Getenv(filePlace)
		}
		c.User, c.Password = cmp.Or(*user, c.URL.User.Username(), os.Getenv(variable("http-user"))), NewSecret(cmp.Or(secret, inURL))
		if c.URL.User = nil; file != "" && secret == "" {
			if c.Password, err = readSecret(l.expandPath(filePlace, file)); err != nil {
				l.fail(filePlace, err)
			}
		}
		return c, l.err()
	}
}

// parsePageURL never quotes the text, which may hold a password.
func parsePageURL(text string) (*url.URL, error) {
	if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, errors.New("is not an address such as http://127.0.0.1:11080 or https://collector.example.net/bmp/")
	}
	u.RawQuery, u.Fragment = "", "" // A link to one of the page's views will do.
	return u, nil
}
