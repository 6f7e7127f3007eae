package clickhouse_test

import (
	"fmt"
	"log"
	"time"

	"bmpcollector/sinks/clickhouse"
)

// New only checks the settings. Open would connect and create the tables.
func Example() {
	sink, err := clickhouse.New(clickhouse.Config{
		DSN:       "clickhouse://collector@db.example.net?secure=true",
		Password:  "secret",
		Retention: 90 * 24 * time.Hour,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer sink.Close()
	fmt.Println(sink.Traits().Target)
	// Output: clickhouse://db.example.net:9440/bmp
}
