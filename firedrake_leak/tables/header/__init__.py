"""Where a table's header is, and what it says of each column."""
