package ratelog

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func newLogger(burst int) (*slog.Logger, *strings.Builder) {
	var out strings.Builder
	plain := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
			return slog.Attr{}
		}
		return a
	}
	return New(slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{ReplaceAttr: plain})), burst, time.Second), &out
}

func TestBurstThenOnePerInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, out := newLogger(2)
		for i := range 5 {
			log.With("n", i).Warn("a")
		}
		log.WithGroup("g").Warn("a")
		log.Warn("b")
		time.Sleep(time.Second)
		log.Warn("a")
		log.Warn("a")
		time.Sleep(2 * time.Second)
		log.Debug("a") // below the level, so it uses up nothing
		log.Warn("a")
		log.Warn("a")
		want := "msg=a n=0\nmsg=a n=1\nmsg=b\nmsg=a suppressed=4\nmsg=a suppressed=1\nmsg=a\n"
		if out.String() != want {
			t.Errorf("got\n%swant\n%s", out, want)
		}
	})
}

func TestVaryingMessagesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, out := newLogger(1)
		for i := range 10 * maxMessages {
			log.Warn(fmt.Sprint(i))
		}
		if got := strings.Count(out.String(), "\n"); got != maxMessages+1 {
			t.Errorf("%d lines, want %d", got, maxMessages+1)
		}
	})
}
