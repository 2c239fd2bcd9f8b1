"""The HTTP service: routes, event stream and access control."""
