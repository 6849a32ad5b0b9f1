"""The sheet and the rows that hold the header, among titles, units and data."""

from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from ..cells.sheet import Sheet
from ..log import listing
from ..text import NoData, tidy
from ..values.numbers import is_data
from ..values.units import squash, unit_named
from .columns import Header, Vocabulary
from .icartt import icartt_header

LOOK_PAST = 10  # rows after a likely header in which a better one is still sought
MOST_ROWS_BELOW = 2  # of units and the like, between the header and the data
TELLING_CELLS = 50  # so many of a row's cells show whether it holds data


class Score(NamedTuple):
    """How much a row looks like the header. Scores are compared field by field."""

    names_key: bool = False
    other_names: int = 0
    is_split: bool = False
    is_words: bool = False
    fewer_ties: int = 0


class Candidate(NamedTuple):
    """Headings that stand in the rows ``top`` to ``bottom`` of a sheet."""

    score: Score
    sheet: Sheet
    top: int
    bottom: int
    labels: list[str]


def holds_data(row: list[str]) -> bool:
    """Whether a row has a value, and so is neither names nor units."""
    return any(map(is_data, row[:TELLING_CELLS]))


def find_header(sheets: list[Sheet], vocabulary: Vocabulary) -> tuple[Sheet, Header]:
    """The sheet and the row, or pair of rows, that name the most quantities."""
    source = vocabulary.source
    if sheets[0].head and (header := icartt_header(sheets[0])):
        return sheets[0], header
    found = [_best(sheet, vocabulary) for sheet in sheets if any(map(any, sheet.head))]
    if not found:
        raise NoData(f"{source.path}: the file holds no table")
    score = max(candidate.score for candidate in found)
    tied = [candidate for candidate in found if candidate.score[:2] == score[:2]]
    named = [candidate for candidate in tied if squash(candidate.sheet.name) == source.settings.name]
    if len(tied) > 1 and tied[0].sheet.name and score.names_key and not named:
        raise ValueError(
            f"{source.path}: the sheets {listing(candidate.sheet.name for candidate in tied)} could each hold the "
            f'table; choose one with sheet = "..." under [{source.settings.name}] in survey.toml'
        )
    best = max(named or tied, key=lambda found: (found.score, len(found.labels) == _usual_width(found.sheet)[0]))
    by_number = any(isinstance(theirs, int) for theirs in vocabulary.mapped)
    if by_number and not (score.names_key and score.other_names) and not (any(score[:2]) and _heads_data(best)):
        return _by_shape([candidate.sheet for candidate in named or found], vocabulary)
    return best.sheet, _header(best, vocabulary)


def _best(sheet: Sheet, vocabulary: Vocabulary) -> Candidate:
    """The first of the best candidates. Where nothing is recognised, that is the first of the widest rows."""
    best = Candidate(Score(), sheet, 0, 0, [])
    for top, bottom, labels in _rows_and_pairs(sheet.head):
        found = best.score.names_key and best.score.other_names
        if found and bottom >= best.bottom + LOOK_PAST:
            break
        if len(labels) < 2 or (found and holds_data(labels[:1])):
            continue
        joined = [label for label, own in zip_longest(labels, sheet.head[bottom], fillvalue="") if label != tidy(own)]
        if top == bottom or any(vocabulary.matches(joined)):
            best = max(best, Candidate(_score(labels, vocabulary), sheet, top, bottom, labels), key=lambda c: c.score)
    if not any(best.score[:2]):
        row = max(range(len(sheet.head)), key=lambda row: sum(map(bool, sheet.head[row])))
        return Candidate(Score(is_split=len(sheet.head[row]) > 1), sheet, row, row, sheet.head[row])
    return best


def _rows_and_pairs(rows: list[list[str]]) -> Iterator[tuple[int, int, list[str]]]:
    """Each row, and before it the headings that it makes together with the row above, as "Wind" and "Speed" do."""
    for number, row in enumerate(rows):
        above = rows[number - 1] if number else []
        if sum(map(bool, above)) > 1 and any(row) and not holds_data(row) and not holds_data(above[:1]):
            pairs = zip_longest(above, row, fillvalue="")
            yield number - 1, number, [" ".join(dict.fromkeys(filter(None, map(tidy, pair)))) for pair in pairs]
        yield number, number, row


def _score(labels: list[str], vocabulary: Vocabulary) -> Score:
    matches = [match for match in vocabulary.matches(labels) if match]
    keys = {
        match.quantity.name
        for match in matches
        if match.quantity is vocabulary.key or match.quantity.is_stamp or match.quantity.is_part
    }
    ranks = Counter((match.quantity.name, match.rank) for match in matches)
    others = len({name for name, _ in ranks} - keys)
    return Score(bool(keys), others, True, not holds_data(labels), len(ranks) - len(matches))


def _header(found: Candidate, vocabulary: Vocabulary) -> Header:
    """The header with its row of units, which is the one below it that spells the most, or else stands above it."""
    head, labels = found.sheet.head, [tidy(cell) for cell in found.labels]
    matches = [vocabulary.mapped.get(at) or match for at, match in enumerate(vocabulary.matches(found.labels))]

    def units_in(row: list[str]) -> int:
        pairs = zip(row[:TELLING_CELLS], matches, strict=False)
        return sum(bool(match and unit_named(cell, match.quantity.units)) for cell, match in pairs)

    def is_above_data(row: list[str]) -> bool:  # a unit may begin with a number, as 0.1 m/s does
        return not holds_data(row[: 1 if found.sheet.is_toa5 else None]) or (units_in(row) > 0 and not is_data(row[0]))

    first = found.bottom + 1
    while first < min(len(head), found.bottom + 1 + MOST_ROWS_BELOW) and is_above_data(head[first]):
        first += 1
    rows = [row for row in head[found.bottom + 1 : first] if any(row) and (row[0][:1] != "#" or units_in(row))]
    below = [tidy(cell) for cell in max(rows, key=units_in, default=[])] + [""] * len(labels)
    below = ["" if cell == label and not units_in(below) else cell for cell, label in zip(below, labels, strict=False)]
    above = head[found.top - 1] if found.top else []
    if not any(below) and len(above) == len(labels) and units_in(above) and not above[0].strip():
        below = [tidy(cell) for cell in above]
    return _header_of(found.sheet, labels, below, found.top, found.bottom, first)


def _header_of(sheet: Sheet, labels: list[str], below: list[str], top: int, bottom: int, first: int) -> Header:
    sample = [row for row in sheet.head[first:] if any(row)]
    return Header(labels, below, sheet.head[:top], sheet.place(sheet.head_lines[bottom]), first, sample)


def _usual_width(sheet: Sheet) -> tuple[int, int]:
    """The number of cells that most rows of data have, and how many rows have it."""
    widths = Counter(len(row) for row in sheet.head if len(row) > 1 and holds_data(row))
    return max(widths.items(), key=lambda item: item[::-1], default=(0, 0))


def _heads_data(found: Candidate) -> bool:
    return found.score.is_words and len(found.labels) >= _usual_width(found.sheet)[0]


def _by_shape(sheets: list[Sheet], vocabulary: Vocabulary) -> tuple[Sheet, Header]:
    """For columns that are given by number: the first regular row of data, and any words that stand above it."""
    last = max(theirs for theirs in vocabulary.mapped if isinstance(theirs, int))

    def merit(sheet: Sheet) -> tuple[bool, int, bool]:
        width, rows = _usual_width(sheet)
        return width > last, rows, sheet.separator not in ", "  # those two may also stand within a cell

    sheet = max(sheets, key=merit)
    head, width = sheet.head, _usual_width(sheet)[0]
    if not width:
        raise NoData(f"{vocabulary.source.path}: the file holds no rows of data")
    top = first = next(number for number, row in enumerate(head) if len(row) == width and holds_data(row))
    while top > max(0, first - 1 - MOST_ROWS_BELOW) and len(head[top - 1]) == width and not holds_data(head[top - 1]):
        top -= 1
    if top < first:
        return sheet, _header(Candidate(Score(), sheet, top, top, head[top]), vocabulary)
    if skipped := sum(map(any, head[:first])):
        vocabulary.source.note(f"{skipped} lines at the top are not like the rows of data, and were skipped.")
    return sheet, _header_of(sheet, [""] * width, [""] * width, first, first, first)
