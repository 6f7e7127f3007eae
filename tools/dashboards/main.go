// Command dashboards writes the Grafana dashboards in deploy/grafana/dashboards.
// Run it with "go generate ./tools/dashboards".
package main

//go:generate go run . ../../deploy/grafana/dashboards

import (
	"bytes"
	"encoding/json"
	"log"
	"os"
	"path/filepath"
	"strings"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: dashboards DIRECTORY")
	}
	for _, d := range dashboards() {
		content, err := d.encode()
		if err == nil {
			err = os.WriteFile(filepath.Join(os.Args[1], d.fileName()), content, 0o644)
		}
		if err != nil {
			log.Fatal(err)
		}
	}
}

func dashboards() []dashboard {
	return []dashboard{
		overview(), incidents(), routers(), lookingGlass(), prefixHistory(), network(), beforeAndAfter(), churn(), policy(), routingSecurity(), propagation(), health(),
	}
}

func (d dashboard) fileName() string { return strings.TrimPrefix(d.UID, "bmp-") + ".json" }

func (d dashboard) encode() ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(d)
	return out.Bytes(), err
}
