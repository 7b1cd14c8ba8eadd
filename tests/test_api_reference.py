"""`make docs` checks the names of each module in the API reference, and this the modules."""

import re

from tests.running import ROOT
from tests.test_compatibility import PUBLIC


def test_every_public_module_is_in_the_reference():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.rst"))
    forwarding = {"dvoi_agents.lookup", "dvoi_agents.sweep"}
    assert set(re.findall(r"automodule:: (\S+)", text)) == PUBLIC.keys() - forwarding
