"""A model of several files as one, to copy. Its files import each other's names relatively, and share none."""

import ast
import textwrap
from collections.abc import Iterator
from pathlib import Path


def _imports(path: Path) -> list[ast.Import | ast.ImportFrom]:
    statements = ast.parse(path.read_text("utf-8")).body
    return [each for each in statements if isinstance(each, ast.Import | ast.ImportFrom)]


def _in_order(path: Path) -> Iterator[Path]:
    """The file, after all that it imports."""
    for statement in _imports(path):
        if isinstance(statement, ast.ImportFrom) and statement.level:
            yield from _in_order(path.with_name(f"{statement.module}.py"))
    yield path


def _heading(files: list[Path]) -> str:
    """Their imports from elsewhere, a line for each module."""
    lines, names = set(), dict[str | None, set[str]]()
    for statement in (statement for file in files for statement in _imports(file)):
        if isinstance(statement, ast.Import):
            lines.add(ast.unparse(statement))
        elif not statement.level:
            names.setdefault(statement.module, set()).update(map(ast.unparse, statement.names))
    others = [f"from {module} import {', '.join(sorted(some))}" for module, some in names.items()]
    return "\n".join([*sorted(lines), *sorted(others)])


def _section(path: Path) -> str:
    """The code after its imports, under its docstring as a comment."""
    text = path.read_text("utf-8")
    comment = textwrap.indent(ast.get_docstring(ast.parse(text)) or "", "# ", lambda line: True)
    code = "\n".join(text.splitlines()[_imports(path)[-1].end_lineno :]).strip()
    return f"# {'-' * 100}\n{comment}\n\n{code}\n"


def joined(path: Path) -> str:
    files = list(dict.fromkeys(_in_order(path)))
    if len(files) == 1:
        return path.read_text("utf-8")
    docstring = '"""The equations are in the last section. Those before it prepare and check the data."""'
    return "\n\n".join([docstring, _heading(files), *map(_section, files)])
