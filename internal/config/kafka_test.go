package config

import (
	"strings"
	"testing"
)

func TestKafkaSettingsThatDoNotFit(t *testing.T) {
	t.Chdir(t.TempDir())
	const secret, oauth = "hunter2", "--kafka-tls --kafka-sasl oauthbearer --kafka-user u --kafka-password p "
	for args, want := range map[string]string{
		"--kafka-format protobuff":     "protobuf",
		"--kafka-compression brotli":   "is not one of none, snappy, lz4, zstd, gzip",
		"--kafka-raw-topic a/b":        "is not a topic name",
		"--kafka-raw-topic bmp.events": "is the same as kafka-topic",
		"--kafka-oauth-scope kafka":    "needs kafka-sasl: oauthbearer",
		oauth:                          "needs kafka-oauth-token-url",
		oauth + "--kafka-oauth-token-url login.example.net/token":                               "must look like https://",
		oauth + "--kafka-oauth-token-url https://u:" + secret + "@login.example.net":            "must hold no credentials",
		oauth + "--kafka-oauth-token-url https://login.example.net?client_secret=" + secret:     "must hold no credentials",
		oauth + "--kafka-oauth-token-url https://login.example.net --kafka-oauth-ca absent.pem": "absent.pem",
	} {
		_, err := load(t, "kafka: k:1\n", strings.Fields(args)...)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
	s := mustLoad(t, "kafka: k:1\n", strings.Fields(oauth+"--kafka-oauth-token-url http://login.example.net")...)
	expectFinding(t, "http", s.Findings(), false, "clear text")
}
