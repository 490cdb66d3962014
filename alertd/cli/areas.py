"""`alertd areas`: the operator's own areas, for places that the packaged atlas lacks."""

from pathlib import Path
from typing import Annotated

import typer

from alertd.cli.common import Data, Json, Redis, counted, noun, read_file, say, show, with_store
from alertd.errors import InputError

app = noun("Your own areas, from GeoJSON.")

ValueName = Annotated[str, typer.Argument(help="As the geocodes of alerts spell it, such as EMMA_ID.")]


@app.command()
def add(
    valuename: ValueName,
    file: Annotated[Path, typer.Argument(help="GeoJSON in WGS 84, or - for standard input.")],
    code_property: Annotated[
        str | None, typer.Option(metavar="P", help="The property that holds each area's code.")
    ] = None,
    name_property: Annotated[
        str | None, typer.Option(metavar="P", help="The property that holds each area's name.")
    ] = None,
    data: Data = None,
    redis: Redis = None,
) -> None:
    """Load a set of areas, in place of any with the same VALUENAME."""
    from alertd.geo.geojson import read_areas
    from alertd.store.areas import put_areas

    try:
        areas = read_areas(
            read_file(file), scheme=valuename, code_property=code_property, name_property=name_property
        )
    except InputError as error:
        raise InputError(f"{file}: {error}", error.field) from None
    with_store(data, redis, lambda store: put_areas(store, areas))
    first = areas[0]
    say(f"Loaded {counted(len(areas), 'area')}, such as {first.scheme}:{first.value} ({first.name}).")


@app.command("list")
def list_areas(as_json: Json = False, data: Data = None, redis: Redis = None) -> None:
    """List the areas that were loaded."""
    from alertd.store.areas import load_areas

    areas = with_store(data, redis, load_areas)
    show([{"code": f"{area.scheme}:{area.value}", "name": area.name} for area in areas], as_json, "areas")


@app.command()
def remove(valuename: ValueName, data: Data = None, redis: Redis = None) -> None:
    """Remove a set of areas. Its codes then match only alerts that carry the same code."""
    from alertd.store.areas import remove_areas

    if not with_store(data, redis, lambda store: remove_areas(store, valuename.strip())):
        raise InputError(f"no areas are loaded as {valuename}", "valuename")
    say(f"Removed the {valuename} areas.")
