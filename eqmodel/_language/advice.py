"""For a method of pandas or xarray that expressions lack: the nearest thing that they have."""

import difflib
from collections.abc import Iterable

from eqmodel._errors import ModelError

_NEAREST = {
    "isel iloc iat head tail take first last item squeeze": "Pick by position with [], as in x[:, :3] or x[0].",
    "at xs get filter query truncate between_time at_time drop drop_sel drop_isel drop_vars dropna": (
        "Pick the entries that are to stay with .sel() or .loc[], by labels, a slice or a mask."
    ),
    "reindex reindex_like align sortby sort_index merge join map": (
        "Operands are aligned by their labels. To reorder or look up entries, use .sel(axis=labels) or "
        ".sel(axis=series)."
    ),
    "mask fillna combine_first replace update": "Use .where(mask, other), which keeps entries where the mask holds.",
    "clip": "Use np.clip(x, low, high), eq.maximum or eq.minimum; or bound the variable with lower= and upper=.",
    "abs": "Use abs(x).",
    "std var cumprod": "Use np.{name}(x, axis).",
    "product": "Use .prod().",
    "cummax cummin": "Use .rolling(axis=length).max() or .min(), with the whole length of the axis.",
    "expanding cumulative cumulative_integrate": "Use .cumsum(axis), or .rolling() with the whole length of the axis.",
    "ewm rolling_exp": "Use .rolling(axis=length).mean(), or a variable with level == a * level.shift(axis=1) + x.",
    "coarsen asfreq groupby_bins": 'Use .resample(axis="D") on dates, or .groupby(series).',
    "weighted integrate": "Use (x * weights).sum(axis), x @ weights or np.average(x, axis, weights).",
    "pct_change": "Use x.diff(axis) / x.shift(axis=1, fill=1)[1:].",
    "differentiate": "Use .diff(axis), and divide by the steps.",
    "interp interp_like interpolate interpolate_na": "Use eq.interp(x, xp, fp) for a piecewise linear function of x.",
    "ffill bfill pad": "Use .shift(axis=1, fill=...) or .sel(axis=series).",
    "quantile median nlargest nsmallest rank sort_values": "Use eq.cvar for the mean of the worst entries, or .max().",
    "agg aggregate apply reduce transform pipe": (
        "Call NumPy's or eqmodel's function on the expression, or use .sum(), .mean() or .groupby()."
    ),
    "stack unstack pivot pivot_table melt droplevel swaplevel": (
        "Use .groupby(level).sum() or .sel() on a MultiIndex axis, .reshape(), or eq.stack(parts, index=)."
    ),
    "expand_dims broadcast_like": "Operands broadcast by themselves. For a new axis use eq.stack(parts, index=).",
    "rename_axis swap_dims set_axis set_index reset_index assign_coords": (
        "Name an axis with .rename(old='new'), and give new labels with eq.stack(x, index=labels)."
    ),
    "swapaxes": "Use .transpose().",
    "add radd sub rsub subtract mul rmul multiply div rdiv divide truediv rtruediv pow rpow le ge eq": (
        "Use the operators + - * / ** <= >= ==, which align by label."
    ),
    "count sizes": "Use .shape and .dims.",
    "index indexes columns coords axes keys": "Use .dims for the names, and result.table(x) for the labels.",
    "copy astype": "An expression never changes, and is always real: use it as it is.",
}
_ADVICE = {name: text.replace("{name}", name) for names, text in _NEAREST.items() for name in names.split()}
_AFTER_SOLVING = "It has no numbers before a solve: result.table(x) gives them as a Series or DataFrame."


class MissingMethodError(ModelError, AttributeError):
    """It is caught as a missing attribute too, which `hasattr` needs."""


def missing(name: str, own: Iterable[str]) -> MissingMethodError:
    """`own` holds the names that the expression has."""
    slips = difflib.get_close_matches(name, [known for known in own if not known.startswith("_")], n=1, cutoff=0.8)
    advice = _ADVICE.get(name) or (f"Did you mean {slips[0]!r}? " if slips else "") + _AFTER_SOLVING
    return MissingMethodError(f"An expression has no {name!r}. {advice}")


def not_declared(expression: str) -> MissingMethodError:
    """For the `name` or `value` of an expression that has none."""
    return MissingMethodError(f"{expression} is not a variable or parameter, or an entry of one. {_AFTER_SOLVING}")
