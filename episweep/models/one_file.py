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
    imports = {
        ast.unparse(each) for file in files for each in _imports(file) if not getattr(each, "level", 0)
    }
    return "\n\n".join([docstring, "\n".join(sorted(imports)), *map(_section, files)])
