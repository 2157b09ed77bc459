"""Which columns of a plain table hold the copy numbers, where their names alone leave a doubt."""

from __future__ import annotations

import re

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._parse.calls.formats import TABLE, column_key
from cnblocks._parse.tables import evidence
from cnblocks._parse.tables.table import Table, head_of

_ALLELE_ROLES = ("allele_a", "allele_b", "minor")
_OF_AN_ALLELE = re.compile(r"major|minor|(allele|hap|haplotype|hp)[ab12]")
_NO_COPIES = re.compile(r"normal|germline|read|depth|cov|count|snp")


def with_likeliest_values(table: Table, roles: dict[str, int], *, rounds: bool) -> tuple[dict[str, int], list[int]]:
    """The roles with the best column of totals and only usable alleles, and the other columns of whole totals.

    Whole numbers come before fractions, and `state` comes last of either, as it often holds a model's codes or words.
    """
    names = [column_key(name) for name in table.names]
    totals = [names.index(name) for (name,) in TABLE.columns("totals") if name in names]
    numeric = [position for position in totals if not evidence.is_text(head_of(table, position))]
    whole = [position for position in numeric if evidence.are_whole(head_of(table, position))]
    roles = dict(roles)
    if "state" not in roles or names[roles["state"]] == "integercopynumber":  # beside it, DLP+ has codes in `state`
        return roles, []
    if numeric:
        roles["state"] = min(whole or numeric, key=lambda position: names[position] == "state")
    elif "allele_a" in roles:
        del roles["state"]
        return roles, []

    of_alleles = [head_of(table, roles[role]) for role in _ALLELE_ROLES if role in roles]
    if any(evidence.is_text(texts) or not (rounds or evidence.are_whole(texts)) for texts in of_alleles):
        roles = {role: position for role, position in roles.items() if role not in _ALLELE_ROLES}
    return roles, [position for position in whole if position != roles["state"]]


def caution_if_alleles_are_unread(table: Table, roles: dict[str, int]) -> None:
    """Warn of columns that seem to hold the copies of an allele, in a table that is read without any."""
    if not roles.keys().isdisjoint([*_ALLELE_ROLES, "pair"]):
        return
    unread = [
        name
        for position, name in enumerate(table.names)
        if position not in roles.values()
        and _OF_AN_ALLELE.search(column_key(name))
        and not _NO_COPIES.search(column_key(name))
        and evidence.could_be_copies_of_an_allele(head_of(table, position))
    ]
    if unread:
        remedy = {"minor": unread[0]} if len(unread) == 1 else {"allele_a": ..., "allele_b": ...}
        finding = f"{table.source}: only total copy numbers are read, although {listing(unread)} may be of alleles. "
        log.caution(Message(finding, "To read those too, add ", Argument("columns", remedy), "."))
