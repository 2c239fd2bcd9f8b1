import numpy as np

from analysis.io.writing import to_bytes
from benchmarks import designs


def write_chain(path, seed=0):
    chain = designs.random_chain(np.random.default_rng(seed), 2)
    path.write_bytes(to_bytes(chain.data, "csv"))
    return chain
