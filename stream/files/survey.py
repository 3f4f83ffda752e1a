"""A first look at a series of objects, which has no header to say what its fields are."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, islice

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.hints import (
    Samples,
    edge_documents,
    has_values,
    is_read,
    named_in,
    nested_fields,
    samples_of,
    wrapper_of,
)
from graphtide.stream.decoding.names import ENDS, speller
from graphtide.stream.decoding.paths import Document
from graphtide.stream.files.columns import usable
from graphtide.stream.files.source import Source

Blocks = Callable[[], Iterable[list[bytes]]]  # the objects, from the start, whenever it is called

_SAMPLE = 1_000
_SEARCHED_UNAIDED = 20_000  # for ends that the user has not named


def surveyed(blocks: Blocks, mappings: Sequence[Fields], source: Source) -> Sequence[Fields]:
    """The mappings to read the file by. Raises GraphtideError where a table's header would."""
    first = list(islice(_documents(blocks, mappings[0]), _SAMPLE))
    if not first or any(OWN_MARK in document for _, document in first):
        return mappings
    first_line = first[0][0]
    sampled = [_sampled(blocks, fields) for fields in mappings]
    wrappers = [wrapper_of(sample.documents, fields) for fields, sample in sampled]
    if all(wrappers) and not any(sample.named for _, sample in sampled):
        advice = (
            f"no end is found; if the records lie in an array, pass --each {shown(wrappers[0])}"
        )
        raise source.error(advice, first_line)
    kept = usable([(fields, sample.values()) for fields, sample in sampled], source, first_line)
    for fields, sample in sampled:
        for role, name in nested_fields(fields, sample.values()).items() if fields in kept else ():
            if role not in fields.stated and not any(name in each for each in sample.documents):
                advice = f"name the nested field with --{role}-field {shown(name)}"
                raise source.error(advice, first_line)
    return kept


@dataclass
class _Sample:
    documents: list[Document] = field(default_factory=list)
    named: dict[str, object] = field(default_factory=dict)  # a value for each of the user's names

    def values(self) -> Samples:
        return {name: [value] for name, value in self.named.items()} | samples_of(self.documents)


def _documents(blocks: Blocks, fields: Fields) -> Iterator[tuple[int, Document]]:
    for line, raw in enumerate(chain.from_iterable(blocks()), start=1):
        yield from ((line, each) for each in edge_documents(raw, each=fields.settings.each))


def _sampled(blocks: Blocks, fields: Fields) -> tuple[Fields, _Sample]:
    """The first objects that hold an edge, which may follow any number that do not."""

    @lru_cache
    def has_ends(names: tuple[str, ...]) -> bool:
        return fields.find(names).keys() >= set(fields.required)

    sample, without_ends, passed_over = _Sample(), list[Document](), list[Document]()
    awaited = [names for names in (*fields.stated.values(), fields.where.names) if names]
    for line, document in _documents(blocks, fields):
        named = named_in(document, fields)
        sample.named |= named
        awaited = [names for names in awaited if not named.keys() & names]
        if len(sample.documents) < _SAMPLE:
            kind = sample.documents if has_ends((*document, *named)) else without_ends
            kind = kind if is_read(document, fields) else passed_over
            kind += [document] * (len(kind) < _SAMPLE)
        if not awaited and (len(sample.documents) == _SAMPLE or line > _SEARCHED_UNAIDED):
            break
    sample.documents = sample.documents or without_ends or passed_over
    if fields.required != ENDS or any(end in fields.stated for end in ENDS):
        return fields, sample
    return _with_one_pair(fields, sample.documents), sample


def _with_one_pair(fields: Fields, documents: list[Document]) -> Fields:
    """The best pair of names for the ends, of those that are not much rarer than another."""
    layouts = Counter(
        tuple(key for key, value in document.items() if has_values([value]))
        for document in documents
    )
    counts: Counter[tuple[str, str]] = Counter()
    for keys, count in layouts.items():
        counts.update(dict.fromkeys(fields.pairs_among(speller(keys)), count))
    for pair in fields.pairs_among(speller(chain.from_iterable(counts))):
        if 2 * counts[pair] > max(counts.values()):
            return fields.with_ends(*pair)
    return fields
