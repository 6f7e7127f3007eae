package config

import (
	"errors"
	"net/url"
	"strings"
)

// Notify says who is told of incidents.
type Notify struct {
	// Alertmanager holds the URLs of a cluster's members, parted by commas.
	Alertmanager Secret
	Webhook      Secret
	// Page is where people reach the page, or empty.
	Page string

	webhookFile string
}

func (n *Notify) options() []option {
	return []option{
		{"alertmanager", "URL,...", "", secretURLs{password{&n.Alertmanager}, true}, "send incidents to each of these Alertmanagers"},
		{"webhook", "URL", "", secretURLs{password{&n.Webhook}, false}, "post incidents here as JSON, which Slack and Mattermost take; prefer the variable or the file to the flag"},
		{"webhook-file", "FILE", "", text(&n.webhookFile), "file that holds webhook"},
		{"external-url", "URL", "", scalar[string]{&n.Page, checkedURL, asString[string]}, "where people reach the page, for the links in notifications"},
	}
}

// Alertmanagers returns the URLs of the setting.
func (n *Notify) Alertmanagers() []*url.URL {
	return secretURLs{password{&n.Alertmanager}, true}.urls()
}

// Webhooks returns the URL of the setting, if it has one.
func (n *Notify) Webhooks() []*url.URL { return secretURLs{password{&n.Webhook}, false}.urls() }

// checkedURL does not quote the text in its error, as that may hold a secret.
func checkedURL(text string) (string, error) {
	if u, err := url.Parse(text); text != "" && (err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" || strings.Contains(text, " ")) {
		return "", errors.New("must look like https://HOST/PATH or http://HOST:PORT")
	}
	return text, nil
}

// secretURLs shows only the hosts, since the path of a chat's webhook is its password.
type secretURLs struct {
	password
	several bool
}

func (s secretURLs) split(text string) []string {
	if text = strings.TrimSpace(text); s.several || text == "" {
		return words(text)
	}
	return []string{text}
}

func (s secretURLs) set(text string) error {
	for _, one := range s.split(text) {
		if _, err := checkedURL(one); err != nil {
			return err
		}
	}
	return s.password.set(strings.Join(s.split(text), ","))
}

func (s secretURLs) urls() (list []*url.URL) {
	for _, text := range s.split(s.Reveal()) {
		if u, err := url.Parse(text); err == nil { // It was checked by set.
			list = append(list, u)
		}
	}
	return list
}

func (s secretURLs) String() string {
	var shown []string
	for _, u := range s.urls() {
		text := u.Scheme + "://" + u.Host
		if strings.TrimSuffix(u.String(), "/") != text {
			text += "/" + mask
		}
		shown = append(shown, text)
	}
	return strings.Join(shown, ",")
}

func (l *loading) resolveNotify() {
	n := &l.Notify
	if l.resolveSecret(l.origins, "webhook", &n.Webhook, &n.webhookFile); n.webhookFile != "" {
		if err := (secretURLs{password: password{&n.Webhook}}).set(n.Webhook.Reveal()); err != nil {
			l.reject("webhook-file", "its line "+err.Error())
		}
	}
}
