"""Keeps Dask's and Prefect's logs and warnings out of the terminal. GRIDRISK_DEBUG=1 lets them through."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_LOGGERS = (
    *("asyncio", "dask_jobqueue", "dask_kubernetes", "distributed", "prefect", "tornado", "websockets"),
    # Importing Dask gives these handlers of their own.
    *("bokeh", "distributed.client", "distributed.gc", "tornado.application"),
)
_permanent = False


def is_debugging() -> bool:
    return bool(os.environ.get("GRIDRISK_DEBUG"))


def silence() -> None:
    """Cut the libraries' loggers off from the terminal. Prefect's own handlers still send a run's log to its server."""
    if is_debugging():
        return
    for name in _LOGGERS:
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    logging.getLogger("prefect._internal").handlers = [logging.NullHandler()]
    warnings.filterwarnings("ignore", module=r"(dask\w*|distributed|prefect)(\.|$)")


def silence_permanently() -> None:
    """Silence the libraries until the process ends, so that their shutdown logs do not follow the command's output."""
    global _permanent
    _permanent = True
    silence()


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the libraries within the block, then restore the caller's logging, the root logger's included."""
    import_module("distributed")  # now, or it would set its logging up again afterwards
    if _permanent:
        silence()
        yield
        return
    loggers = [logging.getLogger(name) for name in (None, *_LOGGERS)]
    before = [(logger.handlers[:], logger.propagate, logger.level) for logger in loggers]
    try:
        with warnings.catch_warnings():
            silence()
            yield
    finally:
        for logger, (handlers, propagate, level) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
