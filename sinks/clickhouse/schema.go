package clickhouse

import (
	"embed"
	"fmt"
	"io/fs"
	"regexp"
	"strings"
	"text/template"
)

// schema/ has a file for each version of the tables. views/ is applied in the
// order of its names whenever it has changed, and holds no data. The files are
// Go templates, with a semicolon at the end of each statement's last line.
//
//go:embed schema/*.sql views/*.sql
var sqlFiles embed.FS

const createVersionTable = `CREATE TABLE IF NOT EXISTS schema_versions (
    version UInt32, views String, cluster String, applied DateTime64(6, 'UTC') DEFAULT now64(6)
) ENGINE = MergeTree ORDER BY version`

var (
	comment      = regexp.MustCompile(`(?m)^\s*--.*$`)
	statementEnd = regexp.MustCompile(`(?m);\s*$`)
	createTable  = regexp.MustCompile(`^CREATE TABLE IF NOT EXISTS (\w+)`)
	createView   = regexp.MustCompile(`^CREATE (?:OR REPLACE VIEW|MATERIALIZED VIEW IF NOT EXISTS) (\w+)`)
	dropView     = regexp.MustCompile(`^DROP VIEW IF EXISTS \w+`)
	engine       = regexp.MustCompile(`ENGINE = (\w*MergeTree)(?:\((\w+)\))?`)
)

// statements returns the statements of each file in dir. A file may use the
// templates that an earlier one defines.
func statements(dir string) ([][]string, error) {
	entries, err := fs.ReadDir(sqlFiles, dir)
	if err != nil {
		return nil, err
	}
	templates := template.New(dir).Funcs(template.FuncMap{"names": strings.Fields})
	files := make([][]string, len(entries))
	for i, entry := range entries {
		source, err := sqlFiles.ReadFile(dir + "/" + entry.Name())
		if err != nil {
			return nil, err
		}
		file, err := templates.New(entry.Name()).Parse(comment.ReplaceAllString(string(source), ""))
		if err != nil {
			return nil, err
		}
		var text strings.Builder
		if err := file.Execute(&text, nil); err != nil {
			return nil, err
		}
		for _, statement := range statementEnd.Split(text.String(), -1) {
			if statement = strings.TrimSpace(statement); statement != "" {
				files[i] = append(files[i], statement)
			}
		}
	}
	return files, nil
}

func (s *Sink) onCluster() string {
	if s.cluster == "" {
		return ""
	}
	return " ON CLUSTER `" + s.cluster + "`"
}

// storage returns the table that holds the rows of the named one.
func (s *Sink) storage(name string) string {
	if s.cluster == "" {
		return name
	}
	return name + "_local"
}

// adapt fits a statement to one server or to the cluster. There, a table
// becomes a replicated NAME_local and a distributed NAME, sharded by router.
func (s *Sink) adapt(statement string) ([]string, error) {
	switch {
	case s.cluster == "":
		// GLOBAL means nothing to one server, but stops it testing the condition
		// before it reads the other columns.
		return []string{strings.ReplaceAll(statement, " GLOBAL IN ", " IN ")}, nil
	case createView.MatchString(statement):
		return []string{createView.ReplaceAllString(statement, "${0}"+s.onCluster())}, nil
	case dropView.MatchString(statement):
		return []string{dropView.ReplaceAllString(statement, "${0}"+s.onCluster())}, nil
	case !createTable.MatchString(statement):
		return nil, fmt.Errorf("no rule says how to run %.40q on a cluster", statement)
	}
	name := createTable.FindStringSubmatch(statement)[1]
	arguments := fmt.Sprintf("'/clickhouse/tables/{shard}/%s/%s', '{replica}'", s.database, name)
	if version := engine.FindStringSubmatch(statement)[2]; version != "" {
		arguments += ", " + version
	}
	shardBy := "cityHash64(router)"
	if statement == createVersionTable {
		shardBy = "version"
	}
	local := createTable.ReplaceAllString(statement, "${0}_local"+s.onCluster())
	return []string{
		engine.ReplaceAllString(local, "ENGINE = Replicated${1}("+arguments+")"),
		fmt.Sprintf("CREATE TABLE IF NOT EXISTS %[1]s%[2]s AS `%[3]s`.%[1]s_local ENGINE = Distributed('%[4]s', '%[3]s', '%[1]s_local', %[5]s)",
			name, s.onCluster(), s.database, s.cluster, shardBy),
	}, nil
}
