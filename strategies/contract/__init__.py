"""What a strategy or a compiled function must provide, and what it is given."""
