"""CSV files of equipment data, as vendors and engineers write them."""


def write_sheet(path, header, *columns):
    """Write columns of values under a header, and return the path."""
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path
