"""Benchmark results as Markdown tables, ready for the docs."""


def show(title, header, rows):
    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n## {title}\n")
    for row in cells:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |", flush=True)


def _cell(value):
    return f"{value:.1f}" if isinstance(value, float) else str(value)
