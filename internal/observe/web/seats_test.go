package web

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

func TestIdleClientsMakeRoom(t *testing.T) {
	for name, sent := range map[string]string{
		"silent": "", "half a request": "GET / HT", "kept alive": "GET / HTTP/1.1\r\nHost: a\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			socket, working, finish := testenv.Listen(t, "127.0.0.1:0"), make(chan struct{}), make(chan struct{})
			handler := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/slow" {
					close(working)
					<-finish
				}
			})
			ctx, stop := context.WithCancel(t.Context())
			var serving sync.WaitGroup
			defer serving.Wait()
			defer stop()
			serving.Go(func() { _ = Serve(ctx, socket, handler, nil, slog.New(slog.DiscardHandler)) })
			var clients []net.Conn
			connect := func(text string) net.Conn {
				conn, err := net.Dial("tcp", socket.Addr().String())
				if err != nil {
					t.Fatal(err)
				}
				clients = append(clients, conn)
				_, _ = io.WriteString(conn, text)
				return conn
			}
			defer func() {
				for _, conn := range clients {
					_ = conn.Close()
				}
			}()
			expectAnswer := func(conn net.Conn) {
				// That is before the server would give up on an idle client by itself.
				_ = conn.SetReadDeadline(time.Now().Add(8 * time.Second))
				if response, err := http.ReadResponse(bufio.NewReader(conn), nil); err != nil {
					t.Error(err)
				} else {
					_ = response.Body.Close()
				}
			}
			busy := connect("GET /slow HTTP/1.1\r\nHost: a\r\n\r\n")
			<-working
			for range maxConnections + 50 {
				connect(sent)
			}
			expectAnswer(connect("GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n"))
			close(finish)
			expectAnswer(busy) // It is the oldest, but was not idle.
		})
	}
}
