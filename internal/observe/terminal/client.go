// Package terminal holds the commands that talk to a running collector, and the
// forms in which events are shown to people.
//
// All text that comes from a router or over the network passes through clean
// before it is printed, so that it cannot send control codes to a terminal.
package terminal

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"time"

	"bmpcollector/internal/config"
)

// Terminal runs commands against one collector.
type Terminal struct {
	client *config.Client
	http   *http.Client
	// out gets the answer, and notes what the reader should know about it.
	out, notes io.Writer
}

// New contacts nobody yet.
func New(client *config.Client, out, notes io.Writer) *Terminal {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = client.TLS
	return &Terminal{client, &http.Client{Transport: transport}, out, notes}
}

// UsageError is a fault in what the user typed.
type UsageError struct{ error }

func usageError(format, what string) error { return UsageError{fmt.Errorf(format, what)} }

// refusal is an answer with a status other than 200.
type refusal struct {
	code int
	text string
}

func (r refusal) Error() string { return r.text }

// answerTimeout is longer than the collector gives itself for a query.
const answerTimeout = 40 * time.Second

// open returns the body of a successful answer.
func (t *Terminal) open(ctx context.Context, route string, query url.Values) (io.ReadCloser, error) {
	target := t.client.URL.JoinPath("api/v1", route)
	target.RawQuery = query.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, err
	}
	if t.client.Password.IsSet() {
		request.SetBasicAuth(t.client.User, t.client.Password.Reveal())
	}
	response, err := t.http.Do(request)
	if err != nil {
		return nil, t.explain(err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	return nil, t.refusalOf(response)
}

func (t *Terminal) explain(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	hint := ""
	switch {
	case errors.Is(err, context.Canceled):
		return err
	case errors.Is(err, syscall.ECONNREFUSED):
		hint = "; start a collector, or give its address with --url"
	case errors.As(err, new(*tls.CertificateVerificationError)):
		hint = "; name its authority with --http-tls-ca, and use a host name that the certificate has"
	case errors.Is(err, http.ErrSchemeMismatch):
		hint = "; use http:// in --url"
	}
	return fmt.Errorf("cannot reach %s: %s%s", t.client.URL, clean(err.Error()), hint)
}

func (t *Terminal) refusalOf(response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 8<<10)) // The status alone will do.
	var reply struct {
		Error string `json:"error"`
	}
	code := response.StatusCode
	switch {
	case code == http.StatusUnauthorized && t.client.Password.IsSet():
		return refusal{code, fmt.Sprintf("%s refused the user %q or the password", t.client.URL, t.client.User)}
	case code == http.StatusUnauthorized:
		return refusal{code, fmt.Sprintf("%s needs --http-user, and --http-password-file or BMPCOLLECTOR_HTTP_PASSWORD", t.client.URL)}
	case strings.Contains(string(body), "HTTP request to an HTTPS server"):
		return refusal{code, fmt.Sprintf("%s speaks TLS; use https:// in --url", t.client.URL)}
	case json.Unmarshal(body, &reply) != nil || reply.Error == "":
		line, _, _ := strings.Cut(string(body), "\n")
		return refusal{code, fmt.Sprintf("%s answered with status %d: %.300s", t.client.URL, code, clean(line))}
	}
	lines := strings.Split(reply.Error, "\n")
	for i := range lines {
		lines[i] = clean(lines[i])
	}
	err := refusal{code, strings.Join(lines, "\n")}
	if code == http.StatusBadRequest {
		return UsageError{err}
	}
	return err
}

func get[T any](ctx context.Context, t *Terminal, route string, query url.Values) (T, error) {
	return getWithin[T](ctx, t, answerTimeout, route, query)
}

func getWithin[T any](ctx context.Context, t *Terminal, patience time.Duration, route string, query url.Values) (reply T, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	body, err := t.open(ctx, route, query)
	if err != nil {
		return reply, err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(&reply); err != nil {
		return reply, fmt.Errorf("%s did not answer as a collector does: %s", t.client.URL, clean(err.Error()))
	}
	return reply, nil
}

func (t *Terminal) note(text string) { fmt.Fprintln(t.notes, clean(text)) }

func (t *Terminal) warn(warnings []string) {
	for _, warning := range warnings {
		t.note("warning: " + warning)
	}
}

// CheckFormat returns an error unless format is one of known.
func CheckFormat(format string, known ...string) error {
	for _, name := range known {
		if name == format {
			return nil
		}
	}
	return UsageError{fmt.Errorf("--format: %q is not one of %s%s", format, strings.Join(known, ", "), config.DidYouMean(format, known))}
}
