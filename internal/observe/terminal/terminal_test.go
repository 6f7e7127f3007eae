package terminal

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/observe/lookingglass"
)

// hostile has an escape sequence, its 8-bit form, a line break, a mark that reverses
// the text, a tag character, a byte that is no UTF-8, and DEL.
const hostile = "a\x1b[2J\u009b2J\r\n\u202e\U000e0041\xff\x7fz"

func route(router, prefix string, path ...uint32) *event.Event {
	r := &event.Route{Action: event.Announce, Attributes: &event.Attributes{NextHop: netip.MustParseAddr("192.0.2.9"), Origin: "igp", ASPath: path}}
	r.RIB, r.Family, r.Prefix = event.AdjInPre, bgpparse.IPv4Unicast, netip.MustParsePrefix(prefix)
	peer := &event.Peer{PeerType: "global", PeerIP: netip.MustParseAddr("10.0.0.1"), PeerASN: 64501}
	return &event.Event{Envelope: &event.Envelope{Router: router, Received: 1e6, Peer: peer}, Body: r}
}

func written(t *testing.T, format string, events ...*event.Event) string {
	var out strings.Builder
	w := routeFormats[format](&out, false)
	for _, e := range events {
		if err := w.Write(&lookingglass.Route{Event: *e}); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestTheTableIsAlignedAndHasNoEmptyColumn(t *testing.T) {
	second := route("東京1", "203.0.113.0/24", 64501, 64502)
	second.Body.(*event.Route).MED = new(uint32(0))
	const want = `NETWORK         ROUTER  PEER      RIB         NEXT HOP   MED  RECEIVED (UTC)       PATH
10.0.0.0/8      edge1   10.0.0.1  adj-in-pre  192.0.2.9       1970-01-01 00:00:01  i
203.0.113.0/24  東京1   10.0.0.1  adj-in-pre  192.0.2.9  0    1970-01-01 00:00:01  64501 64502 i
`
	if got := written(t, "text", route("edge1", "10.0.0.0/8"), second); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestALongTableKeepsAColumnThatFillsLate(t *testing.T) {
	events := make([]*event.Event, blockRows+1)
	for i := range events {
		events[i] = route("edge1", "10.0.0.0/8")
	}
	events[blockRows].Body.(*event.Route).LocalPref = new(uint32(77))
	lines := strings.Split(written(t, "text", events...), "\n")
	if len(lines) != blockRows+3 || strings.Index(lines[0], "LOCPREF") != strings.Index(lines[blockRows+1], "77") {
		t.Errorf("%d lines:\n%s\n%s", len(lines), lines[0], lines[len(lines)-2])
	}
}

func TestARoutersTextSendsNoControlCodes(t *testing.T) {
	e := route(hostile, "10.0.0.0/8")
	e.PeerRD, e.Table, e.Quirks = "1:1", hostile, []string{hostile}
	outputs := map[string]string{"text": written(t, "text", e), "csv": written(t, "csv", e), "json": written(t, "json", e)}
	lines := map[string]int{"text": 2, "csv": 2}
	for _, body := range []event.Body{
		e.Body, &event.RouterUp{SysName: hostile, Info: []string{hostile}}, &event.PeerDown{ShutdownMessage: hostile}, &event.DecodeError{Error: hostile},
		&event.Stats{Stats: []event.Stat{{Name: hostile}}}, &event.Unknown{Name: hostile}, &event.Mirror{}, &event.Propagation{}, &event.Alert{},
	} {
		outputs[fmt.Sprintf("%T", body)] = string(appendLine(nil, &event.Event{Envelope: e.Envelope, Body: body}, new(namer)))
	}
	for name, text := range outputs {
		if !utf8.ValidString(text) || strings.ContainsFunc(strings.ReplaceAll(text, "\n", ""), unprintable) || strings.Count(text, "\n") != max(1, lines[name]) {
			t.Errorf("%s: %q", name, text)
		}
	}
	var back event.Event
	if err := json.Unmarshal([]byte(outputs["json"]), &back); err != nil || back.Router != strings.ToValidUTF8(hostile, "\ufffd") {
		t.Errorf("JSON changed the name to %q, %v", back.Router, err)
	}
}

func TestACellNeverBecomesAFormula(t *testing.T) {
	for name, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", " =1": "' =1", "\t=1": `\t=1`, "＝1": "'＝1",
		"a;=1": "a;'=1", `a;"=1`: `a;'"=1`, `a",=1`: `a",=1`, "edge-1": "edge-1",
	} {
		rows, err := csv.NewReader(strings.NewReader(written(t, "csv", route(name, "10.0.0.0/8")))).ReadAll()
		if err != nil || len(rows) != 2 || rows[0][1] != "router" || rows[1][1] != want {
			t.Errorf("%q: got %q, %v; want %q", name, rows, err, want)
		}
	}
}

// talk returns a terminal whose collector gives these answers in turn.
func talk(t *testing.T, answers ...string) (term *Terminal, out, notes *bytes.Buffer, asked chan string) {
	out, notes, asked = new(bytes.Buffer), new(bytes.Buffer), make(chan string, len(answers))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/names") { // As an earlier release does.
			http.NotFound(w, r)
			return
		}
		answer := answers[len(asked)]
		asked <- r.URL.RequestURI()
		if code := 0; len(answer) == 3 {
			_, _ = fmt.Sscan(answer, &code)
			w.WriteHeader(code)
		}
		fmt.Fprint(w, answer)
	}))
	t.Cleanup(server.Close)
	address, _ := url.Parse(server.URL + "/bmp/")
	return New(&config.Client{URL: address}, out, notes), out, notes, asked
}

func routeOptions(t *testing.T, args ...string) *RouteOptions {
	flags := pflag.NewFlagSet("routes", pflag.ContinueOnError)
	o := NewRouteOptions(flags)
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	return o
}

func TestPastedWordsBecomeParameters(t *testing.T) {
	for word, want := range map[string]string{
		"203.0.113.7": "prefix", "2001:DB8::/32": "prefix", "AS64500": "origin_asn", "64500:1": "community", "no-export": "community",
		"00:00:5e:00:53:01": "mac", "edge1": "", "fe80::g": "", "10.0.0.0/33": "",
	} {
		if got, err := parameterOf(word); got != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %s, %v", word, got, err)
		}
	}
}

func TestATableThatBreaksOffIsAnError(t *testing.T) {
	line := written(t, "json", route("edge1", "10.0.0.0/8"))
	for answer, want := range map[string]string{
		line: "broke off", line + line[:20]: "broke off", line + `{"type":"end","error":"no time\u001b"}` + "\n": `incomplete: no time\x1b`,
		line + `{"type":"end","warnings":["it lacks a peer"]}` + "\n": "<nil> warning: it lacks a peer",
	} {
		term, _, notes, _ := talk(t, answer)
		err := term.Routes(t.Context(), routeOptions(t, "--all"), nil)
		if got := fmt.Sprint(err, " ", notes); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTailOutlastsABusyOrAbsentCollector(t *testing.T) {
	line := strings.TrimSpace(written(t, "json", route("edge1", "10.0.0.0/8", 64501)))
	term, out, notes, asked := talk(t, `{"next":"5","skipped":true,"events":[]}`, "429", "502", `{"next":"9","skipped":true,"events":[`+line+","+line+`]}`)
	if err := term.Tail(t.Context(), TailOptions{Filter: "as=64501", Format: "text", Count: 1}); err != nil {
		t.Fatal(err)
	}
	if want := "1970-01-01T00:00:01.000Z edge1 announce    10.0.0.1 AS64501 adj-in-pre 10.0.0.0/8 next_hop=192.0.2.9 path=[64501]\n"; out.String() != want {
		t.Errorf("got %q", out)
	}
	if got := notes.String(); strings.Count(got, "skipped") != 1 || !strings.Contains(got, "trying again") || !strings.Contains(got, "answers again") {
		t.Errorf("the notes are %q", got)
	}
	if first, second := <-asked, <-asked; first != "/bmp/api/v1/events?filter=as%3D64501&limit=10" || !strings.Contains(second, "after=5") {
		t.Errorf("it asked %s and %s", first, second)
	}
}
