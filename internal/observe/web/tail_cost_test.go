package web

import (
	"context"
	"net/http/httptest"
	"strings"
	"testing"

	"bmpcollector/event"
)

func TestAPollEndsWithItsClientOrItsBudget(t *testing.T) {
	huge := event.Event{Envelope: new(event.Envelope), Body: &event.RouterUp{SysDescr: strings.Repeat("x", 1<<20)}}
	for name, leaveAfter := range map[string]uint32{"the client leaves": 3, "the client stays": 1000} {
		ctx, leave := context.WithCancel(t.Context())
		tail := func(_ int64, visit func([]event.Event)) (int64, bool) {
			for huge.Idx = 0; huge.Idx < 300; huge.Idx++ {
				if huge.Idx > leaveAfter {
					leave()
				}
				visit([]event.Event{huge})
			}
			return 1, false
		}
		w := httptest.NewRecorder()
		newRig(t, Options{Tail: tail}).Config.Handler.ServeHTTP(w, httptest.NewRequestWithContext(ctx, "GET", "http://localhost/api/v1/events", nil))
		leave()
		last := map[uint32]string{3: `"idx":3,`, 1000: `"idx":127,`}[leaveAfter]
		if body := w.Body.String(); !strings.Contains(body, last) || !strings.Contains(body, `"skipped":true`) {
			t.Errorf("%s: %.300s", name, body)
		}
	}
}
