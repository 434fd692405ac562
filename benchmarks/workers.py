"""An object in a process of its own.

Each contender has one, so that none pays for another's settings, signal receivers or garbage.
"""

import gc
import multiprocessing
import traceback

FORK = multiprocessing.get_context("fork")


class Worker:
    """Holds what ``make()`` returns."""

    def __init__(self, make):
        self._pipe, theirs = FORK.Pipe()
        self._process = FORK.Process(target=self._serve, args=[make, theirs], daemon=True)
        self._process.start()
        theirs.close()
        self._answer()

    def ask(self, function, *args):
        """``function(the object, *args)``, run in the worker."""
        self._pipe.send((function, args))
        return self._answer()

    def _answer(self):
        failure, result = self._pipe.recv()
        if failure:
            raise RuntimeError(f"a worker failed:\n{failure}")
        return result

    def _serve(self, make, pipe):
        self._pipe.close()
        try:
            held = make()
            gc.collect()
            gc.freeze()  # Or one request pays for a full collection over all that was imported.
            pipe.send((None, None))
            while True:
                function, args = pipe.recv()
                pipe.send((None, function(held, *args)))
        except (EOFError, KeyboardInterrupt):
            pass
        except Exception:
            pipe.send((traceback.format_exc(), None))

    def __enter__(self):
        return self

    def __exit__(self, *exc_info):
        self._process.kill()
        self._process.join()
        self._pipe.close()
