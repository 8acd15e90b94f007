"""One job, from request to result: open, settle, plan, filter, write, seal."""
