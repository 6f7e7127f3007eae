package testenv

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Alertmanager is a Prometheus Alertmanager that notifies nobody. It does not run until Start.
type Alertmanager struct {
	*Process
	URL string

	t       testing.TB
	address string
}

// NewAlertmanager chooses the address.
func NewAlertmanager(t testing.TB) *Alertmanager {
	address := fmt.Sprint("127.0.0.1:", FreePort(t))
	return &Alertmanager{URL: "http://" + address, t: t, address: address}
}

// Start starts it without any alert, and returns once it answers.
func (a *Alertmanager) Start() {
	a.t.Helper()
	dir := a.t.TempDir()
	config := writeConfig(a.t, filepath.Join(dir, "alertmanager.yml"), "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
	a.Process = Start(a.t, exec.Command(Program(a.t, "prometheus-alertmanager", "alertmanager"),
		"--config.file", config, "--storage.path", dir, "--web.listen-address", a.address, "--cluster.listen-address="))
	Eventually(a.t, time.Minute, "Alertmanager to start", func() bool { return a.Firing() != nil })
}

// Alert is an alert as Alertmanager lists it.
type Alert struct {
	Labels, Annotations map[string]string
	StartsAt            time.Time
	GeneratorURL        string
}

// Firing lists the alerts that are not resolved. It returns nil if there is no answer.
func (a *Alertmanager) Firing() (alerts []Alert) {
	request, err := http.NewRequestWithContext(a.t.Context(), http.MethodGet, a.URL+"/api/v2/alerts", nil)
	must(a.t, err)
	answer, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil
	}
	defer answer.Body.Close()
	if json.NewDecoder(answer.Body).Decode(&alerts) != nil {
		return nil
	}
	return alerts
}
