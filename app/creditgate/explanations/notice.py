"""An explanation as one page to print. It needs no network, and runs no script."""

import jinja2

from creditgate.explanations import wording
from creditgate.explanations.schemas import ExplanationFacts

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("creditgate.explanations"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def notice_page(facts: ExplanationFacts) -> str:
    """Give the HTML of an applicant's notice. It has the words of the plain text, and all values are escaped."""
    template = _TEMPLATES.get_template("notice.html")
    return template.render(title=wording.TITLE, references=wording.references(facts), sections=wording.sections(facts))
