"""A Result for people. `answer` words it once, and the terminal, the page and the report all render that."""
