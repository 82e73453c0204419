"""A folder as a tracer: the tracer's own software drops a file there for each sweep."""
