package testenv

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"sync"
	"testing"
)

// CutAcks returns another address of a broker from StartKafka. Whenever the
// broker has answered a produce request that came that way, cut is asked
// whether to hang up in place of passing the answer on. It may block, and is
// called by one goroutine at a time. Only one proxy per broker can run at once.
func (k *Kafka) CutAcks(t testing.TB, cut func() bool) string {
	t.Helper()
	var asking sync.Mutex
	Serve(t, Listen(t, k.proxy), func(client net.Conn) {
		relayKafka(t.Context(), client, k.behindProxy, func() bool {
			asking.Lock()
			defer asking.Unlock()
			return cut()
		})
	})
	return k.proxy
}

// relayKafka relies on each request having one answer, as all have with acks.
func relayKafka(ctx context.Context, client net.Conn, addr string, cut func() bool) {
	broker, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer broker.Close()
	defer context.AfterFunc(ctx, func() { _ = broker.Close() })()
	for {
		request, err := readKafkaFrame(client)
		if err != nil {
			return
		}
		if _, err := broker.Write(request); err != nil {
			return
		}
		const produce = "\x00\x00"
		answer, err := readKafkaFrame(broker)
		if err != nil || len(request) >= 6 && string(request[4:6]) == produce && cut() {
			return
		}
		if _, err := client.Write(answer); err != nil {
			return
		}
	}
}

func readKafkaFrame(r io.Reader) ([]byte, error) {
	frame := make([]byte, 4)
	if _, err := io.ReadFull(r, frame); err != nil {
		return nil, err
	}
	frame = append(frame, make([]byte, binary.BigEndian.Uint32(frame))...)
	_, err := io.ReadFull(r, frame[4:])
	return frame, err
}
