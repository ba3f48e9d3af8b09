"""The template files of a command, which each run gets filled in."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mrm_dist.errors import InputError
from mrm_dist.simulator.decks.files import File, existing, run_name, write_file
from mrm_dist.simulator.decks.listing import locate
from mrm_dist.simulator.decks.syntax import Syntax
from mrm_dist.simulator.decks.templates import Template
from mrm_dist.simulator.execution import Values

KEY = "simulator.templates"
MOST_BYTES = 256 << 20  # In all. Every worker holds them in memory, and writes them for each call.
_OTHER_TOOLS = {
    "${name}": ("$", ""),
    **{f"{a}name{b}": (a, b) for a, b in zip("{<%$@", "}>%$@", strict=True)},
    "$name": ("$", ""),
}


@dataclass(frozen=True)
class Deck:
    file: File
    template: Template

    def write(self, values: Values, folder: Path) -> None:
        pieces = self.template.pieces(values)
        write_file(folder / self.file.name, pieces, executable=self.file.executable)


def read_decks(
    entries: Sequence[str] | Mapping[str, str], folder: Path, syntax: Syntax
) -> tuple[Deck, ...]:
    """`entries` lists the files, or maps each name in a run's folder to its source."""
    if isinstance(entries, Mapping):
        origins = {run_name(KEY, n): existing(KEY, source, folder) for n, source in entries.items()}
    else:
        origins = locate(KEY, entries, folder)
    try:
        _check_size(list(origins.values()))
        files = [File.read(name, path) for name, path in origins.items()]
    except OSError as error:
        raise InputError(f"{KEY}: cannot read {error.filename}: {error.strerror}") from None
    return tuple(
        Deck(file, Template.parse(file.content or b"", KEY, file.origin.name, syntax))
        for file in files
    )


def _check_size(paths: Sequence[Path]) -> None:
    for path in paths:
        if not path.is_file():
            raise InputError(f"{KEY}: {path} is not a plain file; a folder goes in simulator.files")
    sizes = {path: path.stat().st_size for path in paths}
    if (total := sum(sizes[path] for path in paths)) > MOST_BYTES:
        largest = max(paths, key=sizes.__getitem__)
        raise InputError(
            f"{KEY}: they hold {total / 2**20:,.1f} MiB, and the limit is {MOST_BYTES >> 20} MiB; "
            f"move what never changes in {largest.name} to a file that the deck includes, and list "
            "that in simulator.files"
        )


def check_all_used(templates: Sequence[Template], syntax: Syntax) -> None:
    """Refuse an input that no template and no argument takes."""
    used = {name for template in templates for name in template.names}
    for name in syntax.inputs:
        if name not in used:
            advice = _advice(name, templates, syntax)
            raise InputError(f"{KEY}: the input {name} never reaches the program; {advice}")


def _advice(name: str, templates: Sequence[Template], syntax: Syntax) -> str:
    for template in templates:
        if template.content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return f"{template.where} is saved as UTF-16, so save it as UTF-8"
        for form, (opening, closing) in _OTHER_TOOLS.items():
            written = form.replace("name", name)
            if re.search(rb"%s(?!\B\w)" % re.escape(written.encode()), template.content):
                return (
                    f"{template.where} has {written}, so set "
                    f'simulator.delimiters = ["{opening}", "{closing}"]'
                )
    return f"write {syntax.spell(name)} in a template or in an argument of simulator.command"
