package testenv

import "testing"

func TestClickHouseKeepsItsDataThroughKill(t *testing.T) {
	c := StartClickHouse(t)
	name := c.Database(t)
	db := c.Open(t, "default")
	for _, query := range []string{
		"CREATE DATABASE " + name,
		"CREATE TABLE " + name + ".t ENGINE = MergeTree ORDER BY n AS SELECT toUInt8(7) AS n",
	} {
		if _, err := db.Exec(query); err != nil {
			t.Fatal(err)
		}
	}
	c.Kill()
	if db.Ping() == nil {
		t.Fatal("the server answers after Kill")
	}
	c.Restart()
	var n uint8
	if err := c.Open(t, name).QueryRow("SELECT n FROM t").Scan(&n); err != nil || n != 7 {
		t.Fatalf("got %d, %v; want 7", n, err)
	}
}

func TestSharedClickHouseOutlivesATest(t *testing.T) {
	Services(t)
	var first string
	t.Run("first", func(t *testing.T) { first = SharedClickHouse(t).Addr })
	c := SharedClickHouse(t)
	if err := c.Open(t, "default").Ping(); err != nil || c.Addr != first {
		t.Fatalf("got %s, %v; want %s", c.Addr, err, first)
	}
}

func TestClickHouseSurvivesAFailedHandshake(t *testing.T) {
	c := SharedClickHouse(t)
	for range 3 {
		if c.Open(t, "no_such_database").Ping() == nil {
			t.Fatal("connected to a database that does not exist")
		}
		if err := c.Open(t, "default").Ping(); err != nil {
			t.Fatal(err)
		}
	}
}
