"""`gridrisk init`"""


def init(example: str = "", folder: str | None = None, /) -> None:
    """Write a packaged example, ready to run.

    Args:
        example: Its name, such as rts79. Without one, they are listed.
        folder: Where to write it. By default, a folder with the example's name.
    """
    import shlex

    from gridrisk.cli.examples import copy_example, example_rows
    from gridrisk.runs.terminal import print_table, say

    if not example:
        print_table(example_rows())
        say("To write one: gridrisk init EXAMPLE [FOLDER]")
        return
    study = copy_example(example, folder or example)
    say(f"Wrote {study}. To run it: gridrisk run {shlex.quote(str(study))}")
