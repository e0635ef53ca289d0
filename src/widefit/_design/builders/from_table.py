"""Build the design of a table from a formula."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from itertools import product as combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._design.builders.design import Request, learn_outcomes
from widefit._design.builders.table_design import FrameDesign
from widefit._design.formula.encoding import Encoding, Product, read_numbers
from widefit._design.formula.factor import Factor, learn_factor
from widefit._design.formula.names import ALIAS, in_formula
from widefit._design.formula.terms import Atom, Formula, columns_in
from widefit._design.formula.variable import Variable
from widefit._design.inputs import labels
from widefit._design.inputs.missing import Gaps, check_columns, check_finite, usable_rows
from widefit._design.inputs.table import Table, listing
from widefit._design.study import observed, phenotype
from widefit._design.study.observed import LeftSide
from widefit._design.study.response import Observed
from widefit._design.study.strata import Strata
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.medians import medians
from widefit._engine.runtime.arrays import Array, runs
from widefit._errors import DataError, FormulaError, TooLargeError, warn

_MOST_PRODUCT_CELLS = 2**30


class Outside(NamedTuple):
    """What a matrix beside the table adds: its gaps in the counted rows, and PLINK's codes."""

    gaps: Gaps
    is_fileset: bool


def build(
    table: Table,
    formula: Formula,
    request: Request,
    given: Observed | None = None,
    outside: Outside | None = None,
) -> FrameDesign:
    """The design of a formula. `given` is the response, if it is not on the formula's left."""
    if not len(table):
        raise DataError(f"`{table.argument}` has no rows.")
    roles, counted = request.roles, request.roles.counted
    if counted is None:
        return _build(table, formula, request, given, outside)
    # Rows of no weight are gone before anything is learned or checked.
    part = Table(table.frame.iloc[counted], table.argument, owned=True)
    request = request._replace(roles=replace(roles, weights=roles.weights_on(counted), only=None))
    design = _build(part, formula, request, given and observed.on_rows(given, counted), outside)
    return replace(
        design, table=table, given=table.frame.index, rows=counted[design.rows], roles=roles
    )


def _build(
    table: Table,
    formula: Formula,
    request: Request,
    given: Observed | None,
    outside: Outside | None,
) -> FrameDesign:
    missing, roles = request.missing, request.roles
    strata, codes = Strata.of(table, formula) if formula.strata else None, None
    left = LeftSide.of(table, formula) if given is None else None
    seen = given if left is None else left.read(table, strata, new=False)
    assert seen is not None
    if outside is not None and outside.is_fileset:
        codes = phenotype.learn_codes(seen, request.response)
        seen = phenotype.without(seen, codes)
    plain, others = _sort_terms(table, formula)
    positions = np.array(list(plain.values()), dtype=np.intp)
    plain_names = [table.labels[k] for k in plain.values()]
    numbers = read_numbers(table, positions)
    holed = check_columns(numbers, plain_names.__getitem__)
    # When `x=` is imputed, its columns keep their places, on which the estimators rely.
    if given is None or missing != "median":
        empty = _empty_columns(table, others, positions[holed], numbers[:, holed]) - formula.named
        if empty:
            return _build(table, _left_out(table, formula, empty), request, given, outside)
    _check_dot(table, formula, plain_names, positions, numbers)

    gaps, required = Gaps(len(table)), observed.response_gaps(seen)
    if outside is not None:
        gaps.merge(outside.gaps)
    gaps.add_block([plain_names[j] for j in holed], np.isnan(numbers[:, holed]))
    atoms = list(dict.fromkeys([*(a for term in others.values() for a in term), *formula.offsets]))
    variables = _Variables(table, formula, atoms, request)
    rows, factors, values = variables.learn(gaps, required)
    seen = observed.on_rows(seen, rows)
    sample, response, strata = learn_outcomes(seen, request.response, strata)

    if table.owned and (len(rows) < len(table) or holed.size):
        numbers = numbers.copy(order="F")
    if len(rows) < len(table):
        numbers = _keep_rows(numbers, rows)
    imputed = 0
    if missing == "median" and gaps.counts:
        counts = dict(
            zip(positions[holed].tolist(), np.isnan(numbers[:, holed]).sum(axis=0), strict=True)
        )
        counts |= {k: column.iloc[rows].isna().sum() for k, column in variables.raw.items()}
        imputed = int(sum(counts.values()))
        unknown = [plain_names[j] for j in holed[np.isnan(numbers[:, holed]).all(axis=0)]]
        if unknown:
            warn(f"{listing(unknown)} have no values, and are never selected.")
        some = numbers[:, holed]
        fills = medians(some, roles.weights_on(rows))
        numbers[:, holed] = np.where(np.isnan(some), fills, some)

    names, sources, products = _lay_out(formula, plain_names, plain, others, factors, len(rows))
    encoding = Encoding(
        columns=np.arange(len(names)),
        names=names,
        plain=sources,
        products=products,
        factors=factors,
        variables=variables.learned(rows),
        offsets=list(formula.offsets),
        impute=missing == "median",
    )
    x = numbers
    if products:
        x = np.empty((len(rows), len(names)), order="F")
        x[:, sources >= 0] = numbers
        for product in products:
            block = encoding.multiply(product, values)
            check_finite(block, names[product.start : product.start + product.width])
            x[:, product.start : product.start + product.width] = block
    sample = replace(sample, columns=Columns(x), offset=encoding.offset(table, rows))
    common = sample, names, response, table.frame.index, rows, imputed
    study: dict[str, Any] = {"roles": roles, "strata": strata, "codes": codes, "left": left}
    return FrameDesign(*common, table, encoding, missing, **study)


def _empty_columns(
    table: Table, others: dict[int, tuple[Atom, ...]], holed: Array, numbers: Array
) -> set[int]:
    """The columns with no value at all, as a file's trailing separator makes one."""
    empty = set(holed[np.isnan(numbers).all(axis=0)].tolist())
    for k in {atom for atoms in others.values() for atom in atoms if isinstance(atom, int)}:
        if all(isinstance(value, str) and not value.strip() for value in table.raw(k).dropna()):
            empty.add(k)
    return empty


def _left_out(table: Table, formula: Formula, empty: set[int]) -> Formula:
    names, rest = listing(table.labels[k] for k in sorted(empty)), formula.without(empty)
    if not rest.terms:
        raise DataError(f"No feature has any value: {names}. Check how the file was read.")
    warn(f"Left out {names} of `{table.argument}`, with no values at all.")
    return rest


def _sort_terms(
    table: Table, formula: Formula
) -> tuple[dict[int, int], dict[int, tuple[Atom, ...]]]:
    """By place in the formula: the plain numeric columns, and the other terms."""
    is_number = table.is_number.tolist()
    plain, others = {}, {}
    for place, term in enumerate(formula.terms):
        if type(term) is int and (is_number[term] or table.column(term).dtype.kind == "f"):
            plain[place] = term
        else:
            others[place] = term if isinstance(term, tuple) else (term,)
    return plain, others


def _check_dot(
    table: Table, formula: Formula, names: list[Hashable], positions: Array, numbers: Array
) -> None:
    for j in labels.named_like_identifiers(list(map(str, names))):
        if positions[j] not in formula.named:
            values = pd.Series(numbers[:, j])
            labels.check_not_identifier(values, names[j], in_formula(table, names[j]))
    if "Intercept" in names and np.ptp(numbers[:, names.index("Intercept")]) != 0:
        raise DataError("A feature is named 'Intercept', as the model's constant is. Rename it.")


def _keep_rows(x: Array, rows: Array) -> Array:
    """`x[rows]`, stored by column in the memory of `x`, which it overwrites."""
    n, p = len(rows), x.shape[1]
    kept = x.reshape(-1, order="F")[: n * p].reshape((n, p), order="F")
    for span in runs(p, 1024):
        kept[:, span] = x[:, span][rows]
    return kept


class _Variables:
    """Learns the variables that are not plain numbers, on the rows where all are known."""

    def __init__(self, table: Table, formula: Formula, atoms: list[Atom], request: Request) -> None:
        self.table, self.formula, self.atoms = table, formula, atoms
        self.missing, self.roles = request.missing, request.roles
        self.raw = {k: table.column(k) for atom in atoms for k in columns_in(atom)}
        self.exposures = {k for atom in formula.offsets for k in columns_in(atom)}
        coded = frozenset(
            int(match[1])
            for atom in atoms
            if isinstance(atom, str) and atom.startswith(("C(", "factor(", "hashed("))
            if (match := ALIAS.fullmatch(atom.partition("(")[2].split(",")[0].removesuffix(")")))
        )
        self.variables = {k: Variable.of(table, k, k in coded) for k in self.raw}

    def learned(self, rows: Array) -> dict[int, Variable]:
        """The variables, with fills from these rows if the fit imputes. An exposure has none."""
        imputed = self.raw.keys() - self.exposures if self.missing == "median" else ()
        weights = self.roles.weights_on(rows)
        return self.variables | {
            k: self.variables[k].with_fill(self.raw[k].iloc[rows], weights) for k in imputed
        }

    def learn(
        self, gaps: Gaps, required: Gaps
    ) -> tuple[Array, dict[Atom, Factor], dict[Atom, Array]]:
        """The usable rows, the variables, and their values on those rows."""
        for k, column in self.raw.items():
            if k in self.atoms and column.dtype == object:
                # Before any row is dropped, as the telling value may be in one: a row of units.
                name = self.table.labels[k]
                labels.check_not_numbers(column, name, in_formula(self.table, name))
            tally = required if k in self.exposures else gaps
            tally.add(self.table.labels[k], column.isna().to_numpy())
        lost = required.rows if self.missing == "median" else required.rows | gaps.rows
        rows, learned = np.flatnonzero(~lost), {}
        if len(rows) >= len(lost) / 2 and self.atoms:
            learned = self._on(rows)
            for factor, values in learned.values():  # As the log of a negative number.
                undefined = np.zeros(len(lost), dtype=bool)
                undefined[rows] = values < 0 if factor.levels else np.isnan(values).any(axis=1)
                required.add(factor.name, undefined)
        usable = usable_rows(gaps, required, self.missing, self.table.argument)
        if len(usable) < len(rows):
            learned = self._on(usable)
        for factor, values in learned.values():
            if (values < 0 if factor.levels else np.isnan(values)).any():
                raise FormulaError(
                    f"The term {factor.name} is undefined on some row whichever rows are dropped. "
                    "Make it a column of the data."
                )
        factors = {atom: factor for atom, (factor, _) in learned.items()}
        for offset in (factors[atom] for atom in self.formula.offsets):
            if offset.levels is not None or len(offset.reduced.names) > 1:
                raise FormulaError(f"{offset.name} must give one number for each row.")
        return usable, factors, {atom: values for atom, (_, values) in learned.items()}

    def _on(self, rows: Array) -> dict[Atom, tuple[Factor, Array]]:
        sources = {
            k: variable.filled(self.raw[k].iloc[rows].reset_index(drop=True))
            for k, variable in self.learned(rows).items()
        }
        scope = self.formula.scope
        return {atom: learn_factor(atom, self.table, sources, scope) for atom in self.atoms}


def _lay_out(
    formula: Formula,
    plain_names: list[Hashable],
    plain: dict[int, int],
    others: dict[int, tuple[Atom, ...]],
    factors: dict[Atom, Factor],
    n: int,
) -> tuple[list[Hashable], Array, list[Product]]:
    """The design columns in formula order: their names, their plain sources, and the products."""
    if not others:
        return plain_names, np.array(list(plain.values()), dtype=np.intp), []
    covered: set[frozenset[Atom]] = {frozenset()}
    crossed_atoms = {atom for atoms in others.values() for atom in atoms}
    covered.update(frozenset([k]) for k in crossed_atoms.intersection(plain.values()))
    names: list[Hashable] = []
    sources: list[int] = []
    products, next_plain = [], iter(plain_names)
    for place in range(len(formula.terms)):
        if place in plain:
            names.append(next(next_plain))
            sources.append(plain[place])
            continue
        atoms = others[place]
        # R's rule: a factor gets contrasts if the term without it lies within an earlier term.
        # Terms come by degree, so that is an earlier term, or one of those less a variable.
        margins = [frozenset(atoms) - {atom} for atom in atoms]
        reduced = tuple(margin in covered for margin in margins)
        covered.update([frozenset(atoms), *margins])
        parts = [
            (factors[atom].reduced if cut else factors[atom].full).names
            for atom, cut in zip(atoms, reduced, strict=True)
        ]
        width = int(np.prod([float(len(part)) for part in parts]))
        if (len(names) + width) * n > _MOST_PRODUCT_CELLS + len(plain) * n:
            raise TooLargeError(
                f"The formula expands to over {len(names) + width:,} columns of {n:,} rows. "
                "Cross fewer factors, or merge their levels."
            )
        products.append(Product(len(names), width, atoms, reduced))
        crossed = (":".join(map(str, reversed(c))) for c in combinations(*reversed(parts)))
        names.extend(parts[0] if len(parts) == 1 else crossed)
        sources.extend([-1] * width)
    repeated = [name for name, k in Counter(map(str, names)).items() if k > 1]
    if repeated:
        raise FormulaError(f"Two design columns would be named {listing(repeated)}. Rename one.")
    return names, np.array(sources, dtype=np.intp), products
