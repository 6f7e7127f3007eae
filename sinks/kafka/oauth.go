package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/sasl"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

// OAuth holds the settings of the SASL mechanism "oauthbearer". The sink gets
// its tokens by the client credentials grant (RFC 6749 section 4.4), with the
// User and Password of its [Config] as the client's ID and secret.
type OAuth struct {
	// TokenURL is the token endpoint of the identity provider.
	TokenURL string
	// Scope is what to ask for, with spaces between its parts. It may be empty.
	Scope string
	// Extensions are NAME=VALUE pairs that go to the broker with the token.
	Extensions []string
	// TLS is for the token endpoint. If it is nil, the system's authorities are trusted.
	TLS *tls.Config
}

// extension is the syntax of RFC 7628 section 3.1.
var extension = regexp.MustCompile(`^[A-Za-z]+=[ -~]+$`)

// oauthBearer is the SASL mechanism of RFC 7628, which kafka-go lacks.
type oauthBearer struct {
	grant      clientcredentials.Config
	http       http.Client
	extensions string

	mu sync.Mutex
	// All connections share the token until renewAt, halfway through its life.
	token              string
	renewAt, expiresAt time.Time
}

func newOAuthBearer(o OAuth, id, secret string) (*oauthBearer, error) {
	// The URL is not quoted, because it may hold a password.
	switch u, err := url.Parse(o.TokenURL); {
	case o.TokenURL == "":
		return nil, errors.New("SASL mechanism oauthbearer needs a token URL")
	case err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http":
		return nil, errors.New("the token URL must look like https://HOST/PATH")
	case u.User != nil:
		return nil, errors.New("the token URL must not hold a user or password")
	}
	m := &oauthBearer{
		grant: clientcredentials.Config{ClientID: id, ClientSecret: secret, TokenURL: o.TokenURL, Scopes: strings.Fields(o.Scope)},
		http: http.Client{
			Timeout:   greetTimeout,
			Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: o.TLS.Clone(), DisableKeepAlives: true},
			// A redirect could carry the secret to another host.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}
	for _, pair := range o.Extensions {
		if !extension.MatchString(pair) || strings.HasPrefix(pair, "auth=") {
			return nil, fmt.Errorf(`SASL extension %q is not NAME=VALUE, with a name of letters other than "auth"`, pair)
		}
		m.extensions += pair + "\x01"
	}
	return m, nil
}

// Name implements [sasl.Mechanism].
func (*oauthBearer) Name() string { return "OAUTHBEARER" }

// Start implements [sasl.Mechanism].
func (m *oauthBearer) Start(ctx context.Context) (sasl.StateMachine, []byte, error) {
	token, err := m.currentToken(ctx)
	if err != nil {
		return nil, nil, err
	}
	return m, []byte("n,,\x01auth=Bearer " + token + "\x01" + m.extensions + "\x01"), nil
}

// Next implements [sasl.StateMachine]. A broker has a challenge only if it refuses the token.
func (m *oauthBearer) Next(_ context.Context, challenge []byte) (done bool, _ []byte, _ error) {
	if len(challenge) == 0 {
		return true, nil, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.renewAt, m.expiresAt = time.Time{}, time.Time{}
	return false, nil, settingsError("the broker does not accept the token of client %q, and says %.200q; compare its issuer, audience and scope with the broker's settings",
		m.grant.ClientID, challenge)
}

func (m *oauthBearer) currentToken(ctx context.Context) (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	asked := time.Now()
	if asked.Before(m.renewAt) {
		return m.token, nil
	}
	token, err := m.grant.Token(context.WithValue(ctx, oauth2.HTTPClient, &m.http))
	switch {
	case err == nil:
		// A token without an expiry is used once, since its life cannot be known.
		m.token, m.expiresAt, m.renewAt = token.AccessToken, token.Expiry, asked.Add(token.Expiry.Sub(asked)/2)
	case ctx.Err() != nil:
		return "", ctx.Err()
	case time.Until(m.expiresAt) < greetTimeout:
		return "", m.explain(err)
	default: // The old token bridges a short outage of the provider.
		m.renewAt = time.Now().Add(time.Until(m.expiresAt) / 4)
	}
	return m.token, nil
}

// explain wraps nothing, so that no fault of the provider is taken for the broker's.
func (m *oauthBearer) explain(err error) error {
	endpoint, _, _ := strings.Cut(m.grant.TokenURL, "?")
	if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return settingsError("the certificate of the token endpoint %s is not trusted (%v)", endpoint, err)
	}
	refusal, refused := errors.AsType[*oauth2.RetrieveError](err)
	if !refused {
		return fmt.Errorf("asking %s for a token: %.300s", endpoint, err.Error())
	}
	// The body is left out, and the rest is searched, in case it repeats the request.
	status := refusal.Response.StatusCode
	reason := strings.TrimSpace(fmt.Sprint(status, " ", http.StatusText(status), " ", refusal.ErrorCode, " ", refusal.ErrorDescription))
	reason = strings.NewReplacer(m.grant.ClientSecret, "***", url.QueryEscape(m.grant.ClientSecret), "***").Replace(reason)
	if status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout {
		return fmt.Errorf("the token endpoint %s answers %.200q", endpoint, reason)
	}
	return settingsError("the token endpoint %s gives client %q no token, and answers %.200q", endpoint, m.grant.ClientID, reason)
}
