"""A Result for people: the answer in words, and the figures behind it. The page and the report share both."""
