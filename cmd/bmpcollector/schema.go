package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"bmpcollector/sinks/clickhouse"
)

func schemaCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "schema", Short: "Print the SQL that makes the ClickHouse database", Args: cobra.NoArgs,
		Long: `Print the statements that the collector would run on an empty ClickHouse server, as one
script that makes the database "bmp". No server is contacted. Once an administrator has
run the script, the collector needs no right to create anything.`,
		Example: `  bmpcollector schema
  bmpcollector schema --server-version 26.8 | clickhouse-client`,
	}
	version := cmd.Flags().String("server-version", "", "the ClickHouse `RELEASE`, such as 26.8; without it, the script runs on all that are supported")
	cluster := cmd.Flags().String("clickhouse-cluster", "", "the `NAME` of the cluster on which to make replicated tables")
	cmd.RunE = func(*cobra.Command, []string) error {
		script, err := clickhouse.Script(*version, *cluster)
		if err == nil {
			_, err = fmt.Print(script)
		}
		return failed(err)
	}
	return cmd
}
