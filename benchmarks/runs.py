"""One side of `benchmarks.release`. It runs each spec that it is sent, with whichever episweep it imports."""

import pickle
import runpy
import sys
import tempfile
import time
from pathlib import Path

import episweep

CITIES = Path(__file__).parents[1] / "episweep" / "models" / "examples" / "cities.py"

if __name__ == "__main__":
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    pickle.dump(episweep.__file__, replies)
    replies.flush()
    while sys.stdin.buffer.peek(1):
        spec, data, tables = pickle.load(sys.stdin.buffer)
        spec |= {"model": runpy.run_path(CITIES)["declare"](**tables)} if tables else {}
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            with episweep.run(spec, Path(folder, "out.h5"), workers=1, data=data) as result:
                seconds = time.perf_counter() - started
                some = {
                    name: x.isel({dim: slice(4) for dim in x.dims}).values
                    for name, x in result.data_vars.items()
                    if name.removesuffix("_gradient") in spec["outputs"]
                }
        pickle.dump((seconds, some), replies)
        replies.flush()
