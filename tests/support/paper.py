"""Printing a report, and finding what landed on each sheet."""

import re
import subprocess

from tests.support.data import program

MARGIN_POINTS = 14 * 72 / 25.4

# Writes a tiny word wherever the printed page is to be checked, and lists the words that must share a sheet.
# The words take no room, so the breaks stay where they were.
MARK_FOR_PRINT = """() => {
    let count = 0;
    const mark = (element, where) => {
        const word = `Q${count++}Z`;
        const style = "font-size: 1px; line-height: 0; white-space: nowrap; display: inline-block; width: 0";
        element.insertAdjacentHTML(where, `<span style="${style}">${word}</span>`);
        return word;
    };
    const length = cell => cell.textContent.trim().length;
    const together = [];
    for (const image of document.querySelectorAll("img")) {
        const frame = document.createElement("figure");
        frame.style = "margin: 0; position: relative; font-size: 1px";
        image.replaceWith(frame);
        const [top, bottom] = [`Q${count++}Z`, `Q${count++}Z`];
        frame.innerHTML = `<b style="position: absolute; top: 0">${top}</b>`
            + `<b style="position: absolute; bottom: 0">${bottom}</b>`;
        frame.append(image);
        together.push([top, bottom]);
    }
    const content = [...document.querySelectorAll("h2, h3, tbody tr > :first-child, li, p:not(.lead), figure b")];
    content.forEach((element, at) => {
        if (!element.matches("h2, h3")) return;
        const next = content.slice(at + 1).find(other => !other.matches("h2, h3"));
        together.push([mark(element, "beforeend"), next.matches("b") ? next.textContent : mark(next, "afterbegin")]);
    });
    for (const table of document.querySelectorAll("table")) {
        const head = table.tHead && mark(table.tHead.rows[0].cells[0], "beforeend");
        const starts = [...table.tBodies[0].rows].map(row => {
            const longest = [...row.cells].sort((a, b) => length(b) - length(a))[0];
            const start = mark(longest, "afterbegin");
            together.push([start, mark(longest, "beforeend"), ...(head ? [head] : [])]);
            return start;
        });
        if (!table.matches(".rules")) together.push(starts.slice(0, 2), starts.slice(-2));
    }
    return together;
}"""


def sheets_of(pdf):
    """For each sheet: its marks, and how far down its words reach, as a share of the height between the margins."""
    listing = subprocess.run([program("pdftotext"), "-bbox", "-", "-"], input=pdf, capture_output=True, check=True)
    sheets = []
    for height, words in re.findall(r'(?s)<page [^>]*height="([\d.]+)">(.*?)</page>', listing.stdout.decode()):
        bottom_margin = float(height) - MARGIN_POINTS
        bottoms = [float(bottom) for bottom in re.findall(r'yMax="([\d.]+)"', words)]
        lowest = max((bottom for bottom in bottoms if bottom < bottom_margin + 2), default=MARGIN_POINTS)
        sheets.append((set(re.findall(r"Q\d+Z", words)), (lowest - MARGIN_POINTS) / (bottom_margin - MARGIN_POINTS)))
    return sheets
