package notify

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

var client = &http.Client{
	Timeout: 10 * time.Second,
	// Following a redirect would turn the POST into a GET, which succeeds and delivers nothing.
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// refusal is an answer other than success.
type refusal struct {
	status     int
	retryAfter time.Duration
}

// Error leaves out the answer's body, since many servers repeat the secret path in it.
func (r refusal) Error() string {
	return fmt.Sprintf("the server answered %d %s", r.status, http.StatusText(r.status))
}

// isRejection reports whether the message itself was refused, so that it must not hold up the next.
func isRejection(err error) bool {
	r, ok := errors.AsType[refusal](err)
	return ok && (r.status == http.StatusBadRequest || r.status == http.StatusRequestEntityTooLarge || r.status == http.StatusUnprocessableEntity)
}

// askedDelay returns how long the server asked us to wait, as Slack does at its limit.
func askedDelay(err error) time.Duration {
	r, _ := errors.AsType[refusal](err)
	return r.retryAfter
}

// post returns errors that do not quote the URL.
func post(ctx context.Context, to *url.URL, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, to.String(), bytes.NewReader(body))
	if err != nil {
		return errors.New("the URL is not valid")
	}
	request.Header.Set("Content-Type", "application/json")
	answer, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	} else if err != nil {
		return err
	}
	defer answer.Body.Close()
	_, _ = io.CopyN(io.Discard, answer.Body, 1<<16) // This lets the connection be used again.
	if answer.StatusCode/100 == 2 {
		return nil
	}
	seconds, _ := strconv.Atoi(answer.Header.Get("Retry-After"))
	return refusal{answer.StatusCode, time.Duration(min(seconds, 300)) * time.Second}
}
