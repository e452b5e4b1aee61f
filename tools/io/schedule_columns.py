"""Which columns and rows of a published table make up the one schedule that is wanted."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..errors import InputError
from .bracket_text import band_in
from .headers import Names, Wanted, matches, plain, short_with, words
from .tables import Column, Table, listed

PLAIN_LAYOUT = (
    "You can type it as two columns, with where each bracket starts and its rate:\n"
    "lower_edge,rate\n0,10\n10000,20"
)
HOW_TO_NAME = (
    'Name its columns in tax.columns, as in {from = "Threshold", rate = "Rate"}, with `to` in '
    f"place of `from` if the incomes say where each bracket ends. {PLAIN_LAYOUT}"
)
RATE = Wanted(
    [
        "rates?|marginal rate|tax rate|marginal tax rate",
        short_with("rates?"),
        r".*\b(percent|percentage|pct|mtr|taux|steuersatz)\b.*|\w*rate|.*\brate\b.*",
        r"(the |then |your )?(income )?tax(es)?( (is|on|owed?|due|payable|amount)\b.*)?|plus",
    ],
    unless=r"effective|average",
    advice=HOW_TO_NAME,
)
HEADERS: Names = {
    "rate": RATE,
    "income": Wanted([short_with("income|from|to|over|edge|min")], unless=r"^tax on|\brates?\b"),
}
"""Enough to find the header among titles and notes."""

_LOWER_EXACT = "lower edge|edges?|from|over|threshold|lower bound|lower"
_LOWER = r"\b(lower|low|from|min|minimum|start|starts|starting|floor|begin|at least|von|ab)\b"
_UPPER = (
    r"\b(upper|high|up ?to|to|max|maximum|end|ends|ceiling|cap|top|limit|under|below|less than"
    r"|but less than|through|bis|(but )?not (over|above|more than|exceeding))\b"
)
_ALSO_LOWER = r"\b(over|above|more than|greater than|exceeding|edges?)\b"
_EITHER = r"\b(threshold|income|brackets?|bands?|slabs?|earnings)s?\b"
_NO_INCOME = r"\b(tax|taxes)$|^tax on|\b(credit|deduction|exemption|base|number|no|id|year|share)\b"
_FILLER = r"\b(taxable|income|bound|edge|brackets?|amount|if|is|for|of|the|tax|rates?|marginal)\b"
_BASE = r"(base|fixed|flat)( (tax|amount|sum))*|tax on (the )?(lower|base|threshold).*"
_DEDUCTION = "(standard )?deduction"
_ZERO = re.compile(r"\W*0+([.,]0+)?\W*")
_CHOOSER = r"\b(status|filing|year)\b"


@dataclass(frozen=True)
class Layout:
    """The keys of the columns that hold one schedule. Of the first four, at least one is given."""

    ranges: str | None
    lower: str | None
    upper: str | None
    width: str | None
    rate: str
    base: str | None
    deduction: str | None

    @property
    def bounds(self) -> list[str]:
        """The keys of the columns that say where brackets start or end."""
        return [key for key in (self.ranges, self.lower, self.upper, self.width) if key]


def _spaced(header: str) -> str:
    """A header with the words apart that a program has run together."""
    joint = "(?<=[a-z])(?=[A-Z])|(?i:(?<=^min|^max)(?=income|amount))"
    return plain(re.sub(joint, " ", header))


def _counts_rows(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(cell.isdecimal() and int(cell) < len(cells) + 1 for cell in cells)


def _starts_brackets(column: Column) -> bool:
    cells = column.cells()
    is_numeric = all(band_in(cell).kind in ("number", "open") for cell in cells)
    is_figure = re.search(f"{_NO_INCOME}|{_BASE}", plain(column.header))
    return is_numeric and bool(_ZERO.fullmatch(cells[0])) and not (is_figure or _counts_rows(cells))


def _has_rates(column: Column) -> bool:
    return any("%" in cell for cell in (column.header, *column.distinct))


def _role(column: Column) -> str | None:
    """Whether a column gives brackets' ranges, lower ends, upper ends or widths."""
    bands, header = [band_in(cell) for cell in column.cells()], _spaced(column.header)
    worded = sum(band.is_in_words for band in bands)
    if not any(band.first.text for band in bands) and not re.search(_UPPER, header):
        return None
    if re.search(_NO_INCOME, header) or re.search(r"\b(amount|excess) over$", header):
        return None
    if 2 * worded >= len(bands) - any(band.kind == "range" for band in bands):
        return "ranges"
    if re.search(r"\b(width|size)\b", header):
        return "width"
    if re.search(_LOWER, header):
        return "lower"
    if re.search(_UPPER, header):
        return "upper"
    if re.search(_ALSO_LOWER, header):
        return "lower"
    if _counts_rows(column.cells()) or not re.search(_EITHER, header):
        return None
    if bands[-1].kind in ("open", "over"):
        return "upper"
    starts = any(_ZERO.fullmatch(band.first.text) for band in bands)
    return "lower" if starts or "threshold" in header else None


def _is_meant(label: str, word: str, exactly: bool) -> bool:
    label, word = (re.sub(r"(?<=\w\w)s\b", "", words(part)) for part in (label, word))
    return bool(word) and (label == word if exactly else f" {word} " in f" {label} ")


def _meant(labels: Sequence[str], select: Sequence[str]) -> list[str]:
    """The labels that the user's words pick, or all of them if no word is about these."""
    if exact := [label for label in labels if any(_is_meant(label, word, True) for word in select)]:
        return exact
    for word in select:
        labels = [label for label in labels if _is_meant(label, word, False)] or labels
    return list(labels)


def _is_named(header: str, select: Sequence[str]) -> bool:
    return any(_is_meant(header, word, False) for word in select)


def _several(table: Table, choices: dict[str, list[str]], select: Sequence[str]) -> InputError:
    offered = "; ".join(f"{what}: {listed(labels)}" for what, labels in choices.items())
    example = ",".join(labels[0] for labels in choices.values())
    missed = f" {listed(select)} does not pick one." if select else ""
    return InputError(
        f"{table.path} holds several schedules ({offered}).{missed} Choose with tax.select, as in "
        f'--set tax.select="{example}".'
    )


def _one_group(table: Table, roles: dict[str, str], select: Sequence[str]) -> dict[str, str]:
    """The columns of one schedule, by role, where several stand side by side."""

    def owner(key: str) -> str:
        bounds = "|".join((_LOWER, _UPPER, _ALSO_LOWER, _FILLER))
        return " ".join(re.sub(bounds, " ", words(table.columns[key].header)).split())

    chosen: dict[str, str] = {}
    for role in dict.fromkeys(roles.values()):
        keys = [key for key in roles if roles[key] == role]
        exact = [k for k in keys if re.fullmatch(_LOWER_EXACT, plain(table.columns[k].header))]
        keys = exact if len(exact) == 1 else keys
        names = [owner(key) or table.columns[key].header for key in keys]
        if len(meant := _meant(names, select)) > 1:
            if len(set(meant)) < len(meant):
                raise InputError(
                    f"{table.path}: {listed([table.columns[key].header for key in keys])} could "
                    f"each be the same column. It has {listed(table.headers)}. {HOW_TO_NAME}"
                )
            error = _several(table, {"columns": names}, select)
            raise InputError(f"{error} It has {listed(table.headers)}. {HOW_TO_NAME}")
        chosen[role] = keys[names.index(meant[0])]
    return chosen


def layout_of(table: Table, select: Sequence[str]) -> tuple[Layout, set[str]]:
    """The columns of the wanted schedule, and the keys of all that hold any schedule's figures."""
    keys, headers = list(table.columns), [column.header for column in table.columns.values()]
    ranks = [RATE.places(headers, rank) for rank in range(len(RATE.patterns))]
    rates = [keys[i] for i in next(filter(None, ranks))]
    picked = [keys[i] for rank in ranks[:-1] for i in rank if _is_named(headers[i], select)]
    # "The tax is" may stand over base amounts, beside the column that has the rates.
    with_unit = [key for key in rates if _has_rates(table.columns[key])]
    roles = dict.fromkeys(picked or with_unit or rates, "rate")
    others = {key: column for key, column in table.columns.items() if key not in (*rates, *picked)}
    roles |= {key: role for key, column in others.items() if (role := _role(column))}
    if set(roles.values()) == {"rate"}:
        # The headers may be only the names of filing statuses or years.
        starts = [key for key, column in others.items() if _starts_brackets(column)]
        roles |= dict.fromkeys(starts if len(starts) > 1 else (), "lower")
    chosen = _one_group(table, roles, select)
    if not chosen.keys() - {"rate"}:
        raise InputError(
            f"{table.path} has no header 'lower_edge'. It has {listed(table.headers)}. "
            + HOW_TO_NAME
        )

    def named(pattern: str) -> str | None:
        keys = (
            k for k, column in table.columns.items() if re.fullmatch(pattern, plain(column.header))
        )
        return next((key for key in keys if key not in roles), None)

    lower = chosen.get("lower")
    layout = Layout(
        None if lower else chosen.get("ranges"),
        lower,
        chosen.get("upper"),
        chosen.get("width"),
        chosen["rate"],
        named(_BASE),
        named(_DEDUCTION),
    )
    return layout, {*roles, *filter(None, (layout.base, layout.deduction))}


def named_columns(named: Mapping[str, str]) -> Names:
    """What finds the columns that `tax.columns` names."""
    parts = [part for part in ("rate", "from", "to") if part in named]
    return {part: Wanted(named=named[part], advice=HOW_TO_NAME) for part in parts}


def named_layout(table: Table, named: Mapping[str, str]) -> tuple[Layout, set[str]]:
    """As `layout_of`, for the columns that the user has named."""
    keys, headers = list(table.columns), [column.header for column in table.columns.values()]
    matched = matches(headers, {**named_columns(named), "deduction": Wanted([_DEDUCTION])})
    if doubled := [places for places in matched.values() if len(places) > 1]:
        raise InputError(
            f"{table.path}: several columns are called '{headers[doubled[0][0]]}'. Rename all but "
            "the one that is meant."
        )
    key = {part: keys[place] for part, [place] in matched.items()}
    layout = Layout(
        None, key.get("from"), key.get("to"), None, key["rate"], None, key.get("deduction")
    )
    return layout, set(key.values())


def _filled_down(cells: Sequence[str]) -> list[str]:
    filled: list[str] = []
    for cell in cells:
        filled.append(cell or (filled[-1] if filled else ""))
    return filled


def _is_note(cells: Sequence[str]) -> bool:
    """Whether a row's filled cells are a title, a source or units, and no bracket."""
    if not re.search(r"\d", "".join(cells)):
        # "Above that, thirty percent" is a bracket, which must not go unnoticed.
        return len(cells) < 2 or not re.search(
            r"\w per ?cent|^above|^over", "\n".join(cells).lower()
        )
    is_prose = band_in(cells[0]).kind == "unclear" and "%" not in cells[0]
    is_labelled = re.match(r"(source|note)s?\b", cells[0], re.IGNORECASE)
    # A star may also mark a bracket, whose figures then follow.
    is_footnote = cells[0][0] == "*" and not any(re.match(r"\W*\d", cell) for cell in cells[1:])
    return bool(is_labelled) or is_footnote or (is_prose and len(cells) == 1)


def without_notes(table: Table) -> Table:
    """Without the rows that hold only a remark. One above brackets is kept as their `title`."""
    rows = list(zip(*(column.cells() for column in table.columns.values()), strict=True))
    filled = [[cell for cell in row if cell] for row in rows]
    is_note = list(map(_is_note, filled))
    titles = _filled_down([c[0] if note else "" for c, note in zip(filled, is_note, strict=True)])
    title = Column.of("titles", (title or table.title or "first" for title in titles))
    if not (kept := [i for i, note in enumerate(is_note) if not note]):
        raise InputError(f"{table.path} has a header and no brackets.")
    return replace(table, columns=table.columns | {"title": title}).take(kept)


def selected_rows(
    table: Table, figures: set[str], once_each: Sequence[bool], select: Sequence[str]
) -> list[int]:
    """The places of one schedule's rows.

    `once_each` marks rows of which every schedule has one, such as those that start at 0. A column
    tells schedules apart if each of its labels has such a row.
    """
    choosers: dict[str, list[str]] = {}
    for key, column in table.columns.items():
        # A spreadsheet's merged cell has its text in the first row alone.
        spellings: dict[str, str] = {}
        labels = [spellings.setdefault(words(cell), cell) for cell in _filled_down(column.cells())]
        marked = {label for label, is_one in zip(labels, once_each, strict=True) if is_one}
        is_known = re.search(_CHOOSER, plain(column.header)) and sum(once_each) != 1
        is_known = is_known and len(set(labels)) < len(labels)
        if key not in figures and len(set(labels)) > 1 and (marked == set(labels) or is_known):
            choosers[column.header] = labels
    kept = everything = list(range(len(table.rows)))
    for labels in choosers.values():
        meant = set(_meant(list(dict.fromkeys(labels)), select))
        kept = [i for i in kept if labels[i] in meant]
    left = {
        header: list(dict.fromkeys(labels[i] for i in kept or everything))
        for header, labels in choosers.items()
    }
    if choices := {header: labels for header, labels in left.items() if len(labels) > 1}:
        raise _several(table, choices, select)
    return kept


def require_chosen(
    table: Table, kept: Sequence[int], layout: Layout, figures: set[str], select: Sequence[str]
) -> None:
    """Refuse a schedule that the table itself labels with another year or status than is wanted.

    One `select` serves all the tables of a comparison, so a word may be about none of these.
    """
    cells = {key: _filled_down(column.cells()) for key, column in table.columns.items()}
    labels = [cells[key][kept[0]] for key in table.columns if key not in figures]
    labels += [table.columns[key].header for key in (*layout.bounds, layout.rate)]
    missed = [word for word in select if not any(_is_named(label, [word]) for label in labels)]
    for key, column in table.columns.items():
        label = cells[key][kept[0]]
        if key in figures or not re.search(_CHOOSER, plain(column.header)):
            continue
        rivals = [word for word in missed if word[:4].isdecimal() == label[:4].isdecimal()]
        if rivals and not _is_named(label, select):
            raise InputError(
                f"{table.path} has no schedule for {listed(rivals)}: its '{column.header}' is "
                f"{listed(list(dict.fromkeys(cells[key])))}. Change tax.select."
            )
