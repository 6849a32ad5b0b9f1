name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  pytest:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: firedrakeproject/firedrake-vanilla-default:latest
      options: --user root
    steps:
      - uses: actions/checkout@v4
      - name: Install and test
        # GitHub moves HOME, where the container's own settings are.
        run: |
          export HOME=/root
          pip install ".[test]"
          pytest
