"""The settings of `make docs`. The source is the repository's root, so GitHub's links hold."""

import hashlib
import shutil
import sys
from pathlib import Path

import dvoi_gym
from dvoi_gym.scenario import BUILTIN_NAMES

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
sys.path.insert(0, str(HERE))

project = "dvoi-gym"
release = dvoi_gym.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "docstrings", "mathml"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "**/.ipynb_checkpoints", "docs/site", "out", "runs"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False
highlight_language = "text"

autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseModel,BaseException,tuple",
    "exclude-members": "keys_in_use,model_copy,model_validate",
}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
maximum_signature_line_length = 90
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False


def _digest_of_the_packages() -> str:
    folders = ("dvoi_gym", "dvoi_cli", "agents", "baselines", "studies")
    files = (path for folder in folders for path in (ROOT / folder).rglob("*.*"))
    sources = sorted(path for path in files if "__pycache__" not in path.parts and path.is_file())
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:16]


# The tutorial runs again only when its code or the packages have changed.
nb_execution_mode = "cache"
nb_execution_cache_path = str(ROOT / "out" / "tutorial-cache" / _digest_of_the_packages())
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True


def _add_navigation(app, page, source):
    if page == root_doc:
        source[0] += "\n" + (HERE / "navigation.md").read_text("utf-8")
    elif page == "docs/builtin/index":
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *BUILTIN_NAMES, "```"])


def _add_index(app, error):
    if not error:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _add_index)
