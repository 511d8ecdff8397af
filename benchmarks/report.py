"""How well a front's rates follow its slope, and how quick its report's page is in Chromium.

python -m benchmarks.report rates DIR...
python -m benchmarks.report pages DIR...
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hybridopf
from hybridopf.analysis.indicators import sample_rows
from hybridopf.analysis.prices import price_points
from hybridopf.analysis.slopes import front_slopes, objective_spans
from tests.output.browser import Browser


def rates(result: hybridopf.Result) -> None:
    names, front = result.problem.objective_names, result.front[result.problem.objective_names].to_numpy()
    rows, start = sample_rows(len(front), 200).tolist(), time.perf_counter()
    prices = price_points(result.problem, result.evaluate(), rows, objective_spans(front), threads=1)
    print(f"{result}: {(time.perf_counter() - start) / len(rows):.3f} s for each point")
    priced = [row for row in rows if prices[row].rates is not None]
    differences = np.abs(np.array([prices[row].rates for row in priced]) / front_slopes(front)[priced] - 1)
    for name, (median, most) in zip(names[1:], np.nanpercentile(differences, [50, 90], axis=0).T, strict=True):
        print(f"  {name}: the rate is off the slope by {median:.2%} (median) and {most:.2%} (90th percentile)")


def page_seconds(browser: Browser) -> float:
    """The CPU time of the page's thread so far, once it has drawn what is due."""
    browser.value("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    metrics = browser.send("Performance.getMetrics")["metrics"]
    return next(metric["value"] for metric in metrics if metric["name"] == "ThreadTime")


def pages(result: hybridopf.Result) -> None:
    with tempfile.TemporaryDirectory() as folder:
        result.report(path := Path(folder, "report.html"), time_limit=0, threads=1)
        size, browser = path.stat().st_size / 1e6, Browser(Path(folder, "profile"), "disable-gpu")
        try:
            browser.send("Performance.enable")
            browser.open(path)
            opened = page_seconds(browser)
            browser.choose("row", 0)
            picked = page_seconds(browser) - opened
        finally:
            browser.close()
    print(f"{result}: {size:.1f} MB, opens in {opened:.1f} and picks in {picked:.2f} CPU seconds")


if __name__ == "__main__":
    for name in sys.argv[2:]:
        {"rates": rates, "pages": pages}[sys.argv[1]](hybridopf.load_result(name))
