"""`gridrisk ui`"""

from typing import Annotated

from cyclopts import Parameter, validators


def ui(
    study: str | None = None,
    /,
    *,
    port: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))] = 4200,
    server: str | None = None,
    limit: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 2,
) -> None:
    """Start the Prefect server and UI on this machine, and carry out the runs that are started there.

    Args:
        study: A study file to fill the forms with. By default, the rts79 example.
        port: The port on 127.0.0.1. By default, 4200; 0 for any that is free.
        server: The API of an existing Prefect server to use instead. By default, Prefect's PREFECT_API_URL if set.
        limit: How many runs may go at once. By default, 2.
    """
    from gridrisk.cli.examples import EXAMPLES
    from gridrisk.pipeline.study.file import read_study

    defaults = read_study(study or str(EXAMPLES / "rts79" / "study.toml"))

    from gridrisk.flows.serving import serve

    serve(defaults, port, server, limit)
