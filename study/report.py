"""A study's report: one self-contained HTML page, with its figures and summary also as files."""

import base64
import html
import io
import re
from pathlib import Path

import pandas as pd

from iabgym.io.text import read_text, write_atomic
from iabgym.study import ahead
from iabgym.study.figures import figures
from iabgym.study.summary import FAILED, small_instances, summary_text

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 1050px; margin: 2em auto;
       padding: 0 1em; background: white }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: 3px 10px; border-bottom: 1px solid #ddd; text-align: right }
td { white-space: nowrap }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left }
img { width: 100% } .wide, pre { overflow-x: auto } h2 { margin-top: 1.6em; font-size: 18px }
"""
_HOW_TO_READ = (
    "Every figure is the score of a plan. <em>Served</em> is the share of runs that meet the "
    "objective for every UE; crashed and overrun runs (<em>failed</em>) count against it. Gaps are "
    "means over the served runs. Energy gaps are taken on awake power, and the best plan and bound "
    "are the best of any method. "
    "<em>Uncovered</em> is the share of a scenario's city in which an energy plan offers no link."
)
_INTERVALS = " Brackets hold 95% bootstrap intervals."
_NO_INTERVALS = " The study is too small for confidence intervals."
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}"} | {c: "\\" + c for c in "&%$#_{}"}


def summary_of(table: pd.DataFrame) -> pd.DataFrame:
    """Return the summary of a study of either kind, with each cell as text."""
    return (ahead.summary_text if "cost_wh" in table else summary_text)(table)


def write_report(table: pd.DataFrame, folder: Path, unserved_share: float) -> None:
    """Write `report.html` into a study's folder, and its tables and figures as files beside it.

    With several prices, it gives each method's energy when it leaves `unserved_share` unserved.
    """
    plans_ahead = "cost_wh" in table
    summary, how = summary_of(table), ahead.how_to_read(table) if plans_ahead else _HOW_TO_READ
    figures_only = summary.filter(regex="%$")
    how += _INTERVALS if any("[" in cell for cell in figures_only.values.flat) else _NO_INTERVALS
    write_atomic(folder / "summary.md", _markdown(summary))
    write_atomic(folder / "summary.tex", _latex(summary))
    parts = ["<h2>Summary</h2>", f"<p>{how}</p>", _html(summary)]
    if plans_ahead and table["price_wh"].nunique() > 1:
        at_share = ahead.energy_at(table, unserved_share)
        write_atomic(folder / "energy-at-share.md", _markdown(at_share))
        parts += [f"<h2>Awake energy at {100 * unserved_share:g}% unserved</h2>", _html(at_share)]
    failed = table[table["status"].isin(FAILED)].fillna({"error": "too slow"})
    if len(failed):
        counts = failed.groupby(["method", "status", "error"]).size().reset_index(name="runs")
        parts += ["<h2>Failures</h2>", _html(counts.head(50))]
    for name, caption, figure in (ahead.figures if plans_ahead else figures)(table):
        pictures = {kind: io.BytesIO() for kind in ("png", "pdf")}
        for kind, content in pictures.items():
            figure.savefig(content, format=kind, dpi=120)
            write_atomic(folder / "figures" / f"{name}.{kind}", content.getvalue())
        source = "data:image/png;base64," + base64.b64encode(pictures["png"].getvalue()).decode()
        parts += [f"<h2>{caption}</h2>", f'<img alt="{caption}" src="{source}">']
    if not plans_ahead and len(small := small_instances(table)):
        write_atomic(folder / "small-instances.md", _markdown(small))
        write_atomic(folder / "small-instances.tex", _latex(small))
        parts += ["<h2>Optimality on small instances</h2>", _html(small)]
    for title, name in (("Versions and machine", "provenance"), ("Config", "config")):
        text = html.escape(read_text(folder / f"{name}.json", 64))
        parts.append(f"<details><summary>{title}</summary><pre>{text}</pre></details>")
    title = f"iabgym study: {html.escape(folder.resolve().name)}"
    head = f'<meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    body = "\n".join([f"<h1>{title}</h1>", *parts])
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    write_atomic(folder / "report.html", page)


def _html(table: pd.DataFrame) -> str:
    return f'<div class="wide">{table.to_html(index=False, border=0, justify="unset")}</div>'


def _rows(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and the rows as text, with each cell on one line."""
    return [[" ".join(str(cell).split()) for cell in row] for row in [table.columns, *table.values]]


def _markdown(table: pd.DataFrame) -> str:
    rows = [
        [re.sub(r"[\\|*_`<>&]|\](?=\()", r"\\\g<0>", cell) for cell in row] for row in _rows(table)
    ]
    rows.insert(1, ["---"] * len(table.columns))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _latex(table: pd.DataFrame) -> str:
    head, *body = (
        " & ".join("".join(_LATEX.get(c, c) for c in cell) for cell in row) + r" \\"
        for row in _rows(table)
    )
    start = r"\begin{tabular}{ll" + "r" * (len(table.columns) - 2) + "}"
    lines = [start, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "% Needs the booktabs package.\n" + "\n".join(lines) + "\n"
