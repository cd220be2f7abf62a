"""`gridrisk init`"""


def init(example: str, folder: str | None = None, /) -> None:
    """Write a packaged example, ready to run.

    Args:
        example: Its name, such as rts79. An unknown name lists them all.
        folder: Where to write it. By default, a folder with the example's name.
    """
    import shlex

    from gridrisk.flows.examples import copy_example
    from gridrisk.flows.terminal import say

    study = copy_example(example, folder or example)
    say(f"Wrote {study}. To run it: gridrisk run {shlex.quote(str(study))}")
