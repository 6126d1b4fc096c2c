"""All of the SQL. Each function takes a transaction and plain values, and returns the types in `rows`."""
