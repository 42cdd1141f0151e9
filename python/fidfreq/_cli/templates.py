"""The file of `learn` and --template: one template, or a zip archive with one for each probe."""

import zipfile
from pathlib import Path
from urllib.parse import quote, unquote

from .. import _core
from .._atomic import replacing
from .._template import Template

_SUFFIX = ".template"


def save(templates: dict[str, Template], path: Path) -> None:
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for probe, template in templates.items():
            archive.writestr(zipfile.ZipInfo(quote(probe, safe="") + _SUFFIX), template._bytes)


def load(path: str) -> Template | dict[str, Template]:
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            return Template.load(path)
    templates = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    content = member.read(_core.template_size + 1)
                templates[unquote(name.removesuffix(_SUFFIX))] = Template(content)
    except (zipfile.BadZipFile, ValueError, RuntimeError, EOFError):
        templates = {}
    if not templates:
        raise ValueError(f"{path} is no whole archive of templates; make it with fidfreq learn")
    return templates


def each_of(templates: Template | dict[str, Template]) -> list[Template]:
    return list(templates.values()) if isinstance(templates, dict) else [templates]
