package testenv

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// KafkaRecord is one record of a topic.
type KafkaRecord struct {
	Partition int
	Time      time.Time
	Key       string
	// Headers is "name=value,…".
	Headers string
	Value   []byte
}

// Read returns all that a topic holds now, in order within each partition, and
// nothing if there is no such topic. It reads with kcat, which shares no code
// with the sink, and checks the checksums.
func (k *Kafka) Read(t testing.TB, topic string) []KafkaRecord {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, Program(t, "kcat"), "-C", "-b", k.Addr, "-t", topic, "-o", "beginning", "-e", "-q", "-E",
		"-X", "check.crcs=true", "-X", "fetch.wait.max.ms=10", "-X", "fetch.error.backoff.ms=50",
		"-X", "queued.min.messages=10000000", "-f", `%p %T %K %S [%h]\n%k%s`)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil && strings.Contains(complaints.String(), "Unknown topic") {
		return nil
	}
	if err != nil {
		t.Fatalf("kcat: %v\n%s", err, &complaints)
	}
	var records []KafkaRecord
	for in := bufio.NewReader(bytes.NewReader(out)); ; {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return records
		}
		var r KafkaRecord
		var millis int64
		var keySize, valueSize int
		if _, err := fmt.Fscanln(in, &r.Partition, &millis, &keySize, &valueSize, &r.Headers); err != nil {
			t.Fatalf("kcat's record %d: %v", len(records), err)
		}
		keySize, valueSize = max(keySize, 0), max(valueSize, 0) // -1 is null.
		data := make([]byte, keySize+valueSize)
		if _, err := io.ReadFull(in, data); err != nil {
			t.Fatalf("kcat's record %d: %v", len(records), err)
		}
		r.Time, r.Key, r.Headers, r.Value = time.UnixMilli(millis), string(data[:keySize]), strings.Trim(r.Headers, "[]"), data[keySize:]
		records = append(records, r)
	}
}
