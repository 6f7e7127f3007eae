package testenv

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// zooKeeperJar is where Debian's zookeeper package puts it.
const zooKeeperJar = "/usr/share/java/zookeeper.jar"

// StartClickHouseCluster starts ZooKeeper and the ClickHouse cluster "test",
// which has one server for each shard. Unlike real servers, they refuse
// ON CLUSTER, and their replicated tables stay read-only. The cluster
// "unreplicated" has them as replicas of one shard, without internal_replication.
func StartClickHouseCluster(t testing.TB, shards int) []*ClickHouse {
	t.Helper()
	keeper := startZooKeeper(t)
	var ports []int
	var members, replicas string
	for i := range shards {
		ports = append(ports, FreePort(t))
		members += fmt.Sprintf("<shard><internal_replication>true</internal_replication>"+
			"<replica><host>127.0.0.1</host><port>%d</port></replica></shard>", ports[i])
		replicas += fmt.Sprintf("<replica><host>127.0.0.1</host><port>%d</port></replica>", ports[i])
	}
	var servers []*ClickHouse
	for i, port := range ports {
		servers = append(servers, startClickHouse(t, port, fmt.Sprintf(`
  <zookeeper><node><host>127.0.0.1</host><port>%d</port></node></zookeeper>
  <remote_servers><test>%s</test><unreplicated><shard>%s</shard></unreplicated></remote_servers>
  <macros><shard>%d</shard><replica>only</replica></macros>`, keeper, members, replicas, i)))
	}
	return servers
}

func startZooKeeper(t testing.TB) (port int) {
	t.Helper()
	java := Program(t, "java")
	if _, err := os.Stat(zooKeeperJar); err != nil {
		t.Fatal("zookeeper is not installed; see docs/development.md")
	}
	dir := t.TempDir()
	port = FreePort(t)
	file := filepath.Join(dir, "zoo.cfg")
	config := fmt.Sprintf("dataDir=%s\nclientPortAddress=127.0.0.1\nclientPort=%d\nadmin.enableServer=false\nforceSync=no\n", dir, port)
	writeConfig(t, file, config)
	Start(t, exec.Command(java, "-Xmx128m", "-XX:TieredStopAtLevel=1", "-cp", zooKeeperJar, "org.apache.zookeeper.server.ZooKeeperServerMain", file))
	Eventually(t, time.Minute, "ZooKeeper", func() bool {
		conn, err := net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", port))
		if err == nil {
			conn.Close()
		}
		return err == nil
	})
	return port
}
