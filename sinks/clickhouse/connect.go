package clickhouse

import driver "github.com/ClickHouse/clickhouse-go/v2"

// Connect returns a pool of connections to the sink's database, for a program
// that reads the views. It contacts no server until the first query. The caller
// must close it.
func (c Config) Connect() (driver.Conn, error) {
	options, err := c.options()
	if err != nil {
		return nil, err
	}
	return connect(options)
}

func connect(options *driver.Options) (driver.Conn, error) {
	db, err := driver.Open(options)
	if err != nil {
		return nil, err
	}
	return server{db}, nil
}
