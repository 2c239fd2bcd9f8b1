"""The bench console. It is static files, and all that it knows comes from the public routes."""
