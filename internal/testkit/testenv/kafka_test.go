package testenv

import (
	"os/exec"
	"strings"
	"testing"
)

func TestKafkaIsReadBack(t *testing.T) {
	k := SharedKafka(t)
	topic := k.Topic(t)
	if records := k.Read(t, topic); records != nil {
		t.Fatalf("a missing topic holds %v", records)
	}
	k.CreateTopic(t, topic, 1)
	produce := exec.Command(Program(t, "kcat"), "-P", "-b", k.Addr, "-t", topic, "-K", ":", "-D", ";", "-H", "a=b")
	produce.Stdin = strings.NewReader("key:two\nlines;:x;")
	if out, err := produce.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	r := k.Read(t, topic)
	if len(r) != 2 || r[0].Key != "key" || string(r[0].Value) != "two\nlines" || r[0].Headers != "a=b" || r[1].Key != "" || string(r[1].Value) != "x" {
		t.Errorf("got %+v", r)
	}
}
