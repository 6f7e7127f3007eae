#!/bin/sh
# Checks the types of all code, tests included, and runs the linter on it.
set -eu
cd "$(dirname "$0")/.."

go build ./...
go vet ./...
go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0 run
