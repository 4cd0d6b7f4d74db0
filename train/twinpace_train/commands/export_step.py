"""``twinpace-train export-step``."""

from pathlib import Path
from typing import Annotated

import typer

from twinpace.commands.reading import Model
from twinpace.system import console
from twinpace.system.atomic import write_file
from twinpace.system.progress import progress_bar


def export_step(
    model: Model, out: Annotated[Path, typer.Option(help="The folder for one ONNX file per member.")]
) -> None:
    """Write each member as a one-step ONNX graph without the GRU operator, for CasADi and do-mpc."""
    from twinpace.bundle import read_bundle
    from twinpace_train.step_graph import step_graphs

    with progress_bar("Exporting"):
        graphs = list(step_graphs(read_bundle(model)))
    for number, graph in enumerate(graphs, start=1):
        write_file(path := out / f"step-{number}.onnx", graph)
        console.out.print(f"Wrote {path}.")
