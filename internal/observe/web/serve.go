package web

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"
	"time"
)

const stopGrace = 2 * time.Second

// logPanics reports a fault of ours, which the server's own log would hide among
// the failed handshakes.
func logPanics(next http.Handler, log *slog.Logger) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() {
			if fault := recover(); fault != nil {
				log.Error("a request failed; please report this", "path", r.URL.Path, "panic", fault, "stack", string(debug.Stack()))
				panic(http.ErrAbortHandler)
			}
		}()
		next.ServeHTTP(w, r)
	})
}

// Serve answers on listener, with TLS unless tlsConfig is nil, until ctx ends.
// It then gives requests in progress a moment to finish, and returns nil. It
// closes the listener.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, tlsConfig *tls.Config, log *slog.Logger) error {
	clients := &seats{idleSince: map[net.Conn]time.Time{}}
	server := &http.Server{
		ConnState:         func(conn net.Conn, state http.ConnState) { clients.follow(ctx, conn, state) },
		Handler:           logPanics(handler, log),
		TLSConfig:         tlsConfig.Clone(),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       15 * time.Second,
		WriteTimeout:      30 * time.Second,
		IdleTimeout:       90 * time.Second,
		MaxHeaderBytes:    64 << 10,
		// Anyone who can connect can provoke these lines, by a failed handshake.
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	defer listener.Close()
	failed := make(chan error, 1)
	go func() {
		if tlsConfig != nil {
			failed <- server.ServeTLS(listener, "", "")
		} else {
			failed <- server.Serve(listener)
		}
	}()
	select {
	case err := <-failed:
		server.Close()
		return fmt.Errorf("serving HTTP on %s: %w", listener.Addr(), err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopGrace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		server.Close()
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving HTTP on %s: %w", listener.Addr(), err)
	}
	return nil
}
