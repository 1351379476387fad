name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        node: [20, 24]
    # The runner has a MySQL of its own, which the launcher would take. This image has only Node.
    container:
      image: node:${{ matrix.node }}-bookworm
      options: --init
    steps:
      - uses: actions/checkout@v4
        with:
          # The slow tests build the last release.
          fetch-depth: 0
      # The checkout belongs to the runner's user, and the install test clones it.
      - run: git config --global --add safe.directory '*'
      - run: npm ci
      - run: .ci/run

  mysql-8:
    name: MySQL 8.4
    runs-on: ubuntu-latest
    timeout-minutes: 30
    services:
      mysql:
        image: mysql:8.4
        env:
          MYSQL_ROOT_PASSWORD: disposable
        ports:
          - 127.0.0.1:3306:3306
        # Over TCP, because the image first runs a temporary server on the socket alone.
        options: >-
          --health-cmd "mysqladmin ping --host=127.0.0.1"
          --health-interval 2s
          --health-retries 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
          cache: npm
      - run: npm ci
      - run: npm test
        env:
          TEST_MYSQL_URL: mysql://root:disposable@127.0.0.1:3306
