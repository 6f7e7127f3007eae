package config

import (
	"errors"
	"net/url"
	"strings"
)

func optionalTopic(field *string) value {
	required := topic(field).(scalar[string])
	return scalar[string]{field, func(s string) (string, error) {
		if s == "" {
			return "", nil
		}
		return required.parse(s)
	}, asString[string]}
}

func wordList(field *[]string) value {
	return list[string]{field, func(s string) (string, error) { return s, nil }, asString[string]}
}

// tokenURL never quotes the text, which may hold a password.
func tokenURL(field *string) value {
	return scalar[string]{field, func(s string) (string, error) {
		switch u, err := url.Parse(s); {
		case s == "":
		case err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http":
			return "", errors.New("must look like https://HOST/PATH")
		case u.User != nil || u.Query().Has("client_secret"):
			return "", errors.New("must hold no credentials; give them as kafka-user and kafka-password")
		}
		return s, nil
	}, asString[string]}
}

func (l *loading) resolveKafkaOAuth() {
	k := &l.Kafka
	given := k.OAuth.TokenURL != "" || k.OAuth.Scope != "" || len(k.OAuth.Extensions) > 0 || k.oauthCA != ""
	switch {
	case k.SASL != "oauthbearer" && given:
		l.reject(l.firstGiven("kafka-oauth-token-url", "kafka-oauth-scope", "kafka-oauth-extensions", "kafka-oauth-ca"), "needs kafka-sasl: oauthbearer")
	case k.SASL != "oauthbearer":
	case k.OAuth.TokenURL == "":
		l.reject("kafka-sasl", "oauthbearer needs kafka-oauth-token-url")
	case strings.HasPrefix(strings.ToLower(k.OAuth.TokenURL), "http:"):
		l.warn("kafka-oauth-token-url", "sends the client secret in clear text; use https")
	default:
		k.OAuth.TLS = l.clientTLS("kafka-oauth", tlsFiles{ca: k.oauthCA})
	}
}
