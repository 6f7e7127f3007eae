package e2e

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"bmpcollector/internal/testkit/testenv"
)

func TestRealAnswersFitTheOpenAPIDescription(t *testing.T) {
	t.Parallel()
	c := newCollector(t)
	c.start("demo")
	_, text := c.get("/api/v1/openapi.json")
	description, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	if err != nil || compiler.AddResource("openapi.json", description) != nil {
		t.Fatalf("%v: %.200s", err, text)
	}
	fits := func(path, response, body string) error {
		t.Helper()
		schema, err := compiler.Compile("openapi.json#/paths/" + strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace("/api/v1/"+path) + "/get/responses/" + response + "/schema")
		value, jsonErr := jsonschema.UnmarshalJSON(strings.NewReader(body))
		if err != nil || jsonErr != nil {
			t.Fatalf("%s: %v, %v", path, err, jsonErr)
		}
		return schema.Validate(value)
	}
	const answer, line, refusal = "200/content/application~1json", "200/content/application~1x-ndjson", "default/content/application~1json"

	var first struct {
		Incidents, Beacons []struct{ ID json.RawMessage }
		Sessions           []struct{ Session string }
		Alerts             []struct{}
	}
	testenv.Eventually(t, time.Minute, "the demo's hijack", func() bool {
		for _, path := range []string{"incidents", "beacons", "sessions", "security"} {
			_, body := c.get("/api/v1/" + path)
			_ = json.Unmarshal([]byte(body), &first)
		}
		return len(first.Incidents) > 0 && len(first.Beacons) > 0 && len(first.Alerts) > 0
	})
	const peer = "?router=edge1.ams&peer=172.16.1.1"
	questions := map[string][]string{
		"incidents/{id}": {"/" + strings.Trim(string(first.Incidents[0].ID), `"`)},
		"beacons/{id}":   {"/" + string(first.Beacons[0].ID)},
		"sessions/{id}":  {"/" + first.Sessions[0].Session},
		"routes":         {"", "?prefix=172.20.8.9&at=1h", "?router=nobody", "?rib=adj-out-pre&last_known=true", "?family=evpn", "?prefix=172.20.8.9&all=true"},
		"history":        {"?prefix=172.20.12.7&match=less-specific", "?prefix=192.0.2.0/30"},
		"diff":           {"?since=1h", "?since=1h&all=true", "?since=1h&prefix=192.0.2.0/30"},
		"why":            {"?prefix=172.20.8.9", "?prefix=172.20.12.7&at=1h", "?router=nobody"},
		"impact":         {peer, "?router=edge1.ams", "?router=nobody"},
		"counts":         {"", "?at=1h"},
		"rejected":       {peer},
		"peers":          {"", "?state=unknown"},
		"names":          {"", "?as=64500&community=65535:666"},
		"events":         {"", "?type=incident,alert,peer_up", "?unknown=1"},
	}
	var paths struct{ Paths map[string]struct{} }
	if err := json.Unmarshal([]byte(text), &paths); err != nil || len(paths.Paths) < len(questions) {
		t.Fatalf("%d paths: %v", len(paths.Paths), err)
	}
	for path := range paths.Paths {
		path = strings.TrimPrefix(path, "/api/v1/")
		if questions[path] == nil {
			questions[path] = []string{""}
		}
		for _, question := range questions[path] {
			status, body := c.get("/api/v1/" + strings.TrimSuffix(path, "/{id}") + question)
			if status != http.StatusOK {
				t.Errorf("%s%s: status %d: %s", path, question, status, body)
				continue
			}
			response := map[bool]string{false: answer, true: line}[strings.Contains(question, "all=true")]
			for one := range strings.Lines(body) {
				if err := fits(path, response, one); err != nil {
					t.Errorf("%s%s: %.1000v", path, question, err)
				}
			}
			if fits(path, response, `{"routes":1}`) == nil {
				t.Errorf("%s: anything fits", path)
			}
		}
	}
	if _, body := c.get("/api/v1/routes?prefix=no"); fits("routes", refusal, body) != nil {
		t.Errorf("the refusal does not fit: %s", body)
	}
}
