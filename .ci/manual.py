"""Build the manual, the notebooks and the API reference into a searchable site, with Sphinx.

    python .ci/manual.py [FOLDER]     by default build/site; open its index.html

Any warning, such as a broken link, is an error. Pages are found in docs/, notebooks/ and models/,
and public names in `__all__`. The notebooks show their saved outputs, and are not run.
"""

import inspect
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from sphinx.cmd.build import main as sphinx_build

import bayes_mgarch as bm

ROOT = Path(__file__).resolve().parents[1]
COPIED = ("docs", "notebooks", "models", "LICENSE", "bayes_mgarch/datasets/NOTICE")


def contents(pages: list[str], caption: str) -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def entries(module: ModuleType, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each public class and function, with its name after `bm.`."""
    for name in sorted(module.__all__):
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from entries(found, f"{prefix}{name}.")
        elif callable(found):
            yield prefix + name, found


def write_reference(folder: Path) -> None:
    folder.mkdir()
    # What has two names is listed under the shorter.
    longest_first = sorted(entries(bm), key=lambda entry: -len(entry[0]))
    names = {each: name for name, each in longest_first}
    found = dict(sorted((name, each) for each, name in names.items()))
    index = ["API reference", "=" * 13, "", "After ``import bayes_mgarch as bm``.", ""]
    index += [".. list-table::", ""]
    for name, each in found.items():
        kind, title = "class" if inspect.isclass(each) else "function", f"bm.{name}"
        page = f"{title}\n{'=' * len(title)}\n\n.. auto{kind}:: bayes_mgarch.{name}\n"
        # The kind keeps `Model` and `model` apart where file names know no case.
        (folder / f"{kind}.{name}.rst").write_text(page, "utf-8")
        first = " ".join((inspect.getdoc(each) or "").partition("\n\n")[0].split())
        first = re.sub(r"[|*]", r"\\\g<0>", re.split(r"(?<=\.) (?=[A-Z])", first)[0])
        index += [f"   * - :doc:`{kind}.{name}`", f"     - {first}"]
    index += ["", ".. toctree::", "   :hidden:", "   :glob:", "", "   *", ""]
    (folder / "index.rst").write_text("\n".join(index), "utf-8")


def write_sources(folder: Path) -> None:
    """The repository's own layout, so that its links hold, with the README as the front page."""
    for name in COPIED:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copyfile
        copy(ROOT / name, folder / name)
    write_reference(folder / "api")

    def pages(pattern: str) -> list[str]:
        return sorted(path.relative_to(folder).as_posix() for path in folder.glob(pattern))

    notebooks, readme = pages("notebooks/*.ipynb"), (ROOT / "README.md").read_text("utf-8")
    readme = readme.replace("](notebooks)", f"]({notebooks[0]})")
    # In the order of the README's table of pages, and then any that it lacks.
    listed = re.findall(r"\]\((docs/[^)#]+\.md)", "".join(re.findall(r"(?m)^\|.*", readme)))
    manual = list(dict.fromkeys([*listed, *pages("docs/**/*.md")]))
    front = readme + contents(manual, "Manual") + contents(notebooks, "Notebooks")
    front += contents(["api/index", *pages("models/*.md")], "Reference")
    (folder / "index.md").write_text(front, "utf-8")
    for page in folder.glob("docs/*.md"):
        page.write_text(page.read_text("utf-8").replace("](../README.md", "](../index.md"), "utf-8")


def main(site: str | Path = ROOT / "build" / "site") -> int:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        write_sources(source)
        options = ["--fail-on-warning", "--quiet", "--conf-dir", ROOT / ".ci" / "sphinx"]
        options += ["--doctree-dir", Path(scratch, "doctrees")]
        status = sphinx_build([*map(str, options), str(source), str(site)])
    print("The site has warnings." if status else f"Open {Path(site, 'index.html')}")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
