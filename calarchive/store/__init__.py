"""The store holds all the SQL. Its functions take a transaction and plain values, and return the types in `rows`."""
