package clickhouse

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"bmpcollector/internal/routediff"
)

const schemaVersion = 3

// schema/ makes the tables, and upgrade/ brings older ones up to date. views/
// holds no data, and is applied whenever it has changed. The files are Go
// templates that may use each other's definitions. Each directory is run in the
// order of its names, and a semicolon ends each statement's last line.
//
//go:embed schema/*.sql upgrade/*.sql views/*.sql
var sqlFiles embed.FS

var (
	comment      = regexp.MustCompile(`(?m)^\s*--.*$`)
	blankLines   = regexp.MustCompile(`\s*\n`)
	statementEnd = regexp.MustCompile(`(?m);\s*$`)
)

// layout says where the tables are. On a cluster each is a replicated
// NAME_local with a distributed NAME over it.
type layout struct{ database, cluster string }

func (l layout) onCluster() string {
	if l.cluster == "" {
		return ""
	}
	return " ON CLUSTER `" + l.cluster + "`"
}

// storage returns the table that holds the rows of the named one.
func (l layout) storage(name string) string {
	if l.cluster == "" {
		return name
	}
	return name + "_local"
}

// both returns the tables that share the named one's columns.
func (l layout) both(name string) []string {
	return slices.Compact([]string{l.storage(name), name})
}

// engine gives a replicated table the servers' default path in Keeper. A dropped table
// holds its path for eight minutes, so the path must not follow from the table's name.
func (l layout) engine(kind string, arguments ...string) string {
	if l.cluster != "" {
		kind = "Replicated" + kind
		arguments = append([]string{"'/clickhouse/tables/{uuid}/{shard}'", "'{replica}'"}, arguments...)
	}
	return kind + "(" + strings.Join(arguments, ", ") + ")"
}

func (l layout) distributed(name, shardBy string) string {
	if l.cluster == "" {
		return ""
	}
	return fmt.Sprintf("CREATE TABLE IF NOT EXISTS %[1]s%[2]s AS `%[3]s`.%[1]s_local ENGINE = Distributed('%[4]s', '%[3]s', '%[1]s_local', %[5]s)",
		name, l.onCluster(), l.database, l.cluster, shardBy)
}

// global is left out for one server, where it would only stop a condition being
// tested, or a join's keys being looked up, before the other columns are read.
func (l layout) global() string {
	if l.cluster == "" {
		return ""
	}
	return "GLOBAL "
}

// eachName fills in a format for each of the names, and makes a list of the results.
func eachName(format, names string) string {
	list := strings.Fields(names)
	for i, name := range list {
		list[i] = fmt.Sprintf(format, name)
	}
	return strings.Join(list, ", ")
}

// schema is the SQL for one layout.
type schema struct {
	templates              *template.Template
	tables, upgrade, views []string
	// objects names the tables and views, and digest identifies the views' text.
	objects []string
	digest  string
}

// fetch is the argument of the template "with attributes".
type fetch struct {
	Attributes []string
	ByStream   bool
}

func (l layout) functions(tuned bool, made func(names ...string)) template.FuncMap {
	return template.FuncMap{
		"cluster":   func() bool { return l.cluster != "" },
		"tuned":     func() bool { return tuned },
		"database":  func() string { return l.database },
		"onCluster": l.onCluster, "local": l.storage, "both": l.both, "engine": l.engine, "global": l.global,
		"in": func() string { return l.global() + "IN" },
		"distributed": func(name, shardBy string) string {
			made(l.both(name)...)
			return l.distributed(name, shardBy)
		},
		"view": func(name string) string {
			made(name)
			return "CREATE OR REPLACE VIEW " + name + l.onCluster()
		},
		// An insert is on the disk before it is acknowledged, and so is a merged
		// part before it takes the place of those that were.
		"durable": func() string {
			return "fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1"
		},
		"names":       strings.Fields,
		"policyNames": func(first string) []string { return routediff.PolicyNames(strings.Fields(first)...) },
		"fetch":       func(attributes []string, byStream bool) fetch { return fetch{attributes, byStream} },
		"from":        func(table, names string) string { return eachName(table+".%[1]s AS %[1]s", names) },
	}
}

// schema returns the SQL. The plain views run on every release. The tuned ones give the
// same rows, and read whole tables sooner, but need the settings in [tuning].
func (l layout) schema(tuned bool) (*schema, error) {
	var objects []string
	s := &schema{templates: template.New("").Funcs(l.functions(tuned, func(names ...string) { objects = append(objects, names...) }))}
	files, err := fs.Glob(sqlFiles, "*/*.sql")
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		source, err := sqlFiles.ReadFile(file)
		if err != nil {
			return nil, err
		}
		if _, err := s.templates.New(file).Parse(comment.ReplaceAllString(string(source), "")); err != nil {
			return nil, err
		}
	}
	lists := map[string]*[]string{"schema": &s.tables, "upgrade": &s.upgrade, "views": &s.views}
	for _, file := range files {
		statements, err := s.render(file, "")
		if err != nil {
			return nil, err
		}
		list := lists[path.Dir(file)]
		*list = append(*list, statements...)
	}
	s.objects = append(slices.Clone(objects), indexer)
	s.digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, s.views)))
	return s, nil
}

// render returns the statements of a file or of a named template.
func (s *schema) render(name, argument string) ([]string, error) {
	var text strings.Builder
	if err := s.templates.ExecuteTemplate(&text, name, argument); err != nil {
		return nil, err
	}
	var statements []string
	for _, statement := range statementEnd.Split(text.String(), -1) {
		if statement = strings.TrimSpace(statement); statement != "" {
			statements = append(statements, statement)
		}
	}
	return statements, nil
}

func (l layout) databaseStatement() string {
	return "CREATE DATABASE IF NOT EXISTS `" + l.database + "`" + l.onCluster()
}

// Script returns, as one script, the statements with which a sink makes the database
// "bmp" on a release of ClickHouse, such as "26.3". With no release it returns those
// that every supported one runs. The cluster is that of [Config], and may be empty.
func Script(serverVersion, cluster string) (string, error) {
	server := oldestRelease
	if serverVersion != "" {
		var err error
		if server, err = supportedRelease(serverVersion); err != nil {
			return "", err
		}
	}
	sink, err := New(Config{DSN: "clickhouse://localhost/bmp", Cluster: cluster})
	if err != nil {
		return "", err
	}
	s := sink.schemaFor(installed{tuned: sink.mayBeTuned(server)})
	record := fmt.Sprintf("INSERT INTO schema_versions (version, views, cluster) SELECT %d, '%s', '%s'", schemaVersion, s.digest, cluster)
	statements := slices.Concat([]string{sink.databaseStatement(), "USE bmp"}, s.tables, s.views, []string{record})
	return blankLines.ReplaceAllString(strings.Join(statements, ";\n"), "\n") + ";\n", nil
}

// qualified names a table's storage for a query that other nodes will run.
func (l layout) qualified(name string) string { return "`" + l.database + "`." + l.storage(name) }
