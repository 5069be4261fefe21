"""Whatever name an export is given, it is refused with the reason, or its code compiles."""

import contextlib
import re
import shutil

import pytest

from benchmarks.compiled import STRICT
from imsynth._io.c.c_files import checked_name

from . import designs, test_schedule_in_c
from .test_compiled import run

pytestmark = pytest.mark.usefixtures("compiler")
# Between them, these have every identifier of the templates.
KINDS = [
    *((designs, kind) for kind in ("channel", "no integrator", "slow", "long period")),
    *((designs, kind) for kind in ("matrix with recovery", "matrix of low order", "static matrix")),
    *((test_schedule_in_c, kind) for kind in ("channel", "prox")),
]
ONE_OF_EACH = [(designs, "static"), (designs, "matrix"), (test_schedule_in_c, "constant")]


def code_of(files):
    return re.sub(r"/\*.*?\*/", "", "".join(path.read_text() for path in files), flags=re.S)


def fragments(code):
    """Each run of an identifier's words that is accepted as a name."""
    found = set()
    for words in {tuple(each.split("_")) for each in re.findall(r"[A-Za-z_]\w*", code)}:
        for start in range(len(words)):
            for end in range(start, len(words)):
                with contextlib.suppress(ValueError):
                    found.add(checked_name("_".join(words[start : end + 1])))
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("module", "kind"), KINDS)
def test_every_fragment_of_the_code_serves_as_a_name(module, kind, tmp_path, compiler):
    """An export takes too long to repeat, so each name is put into the files of one."""
    files = module.exported(kind, tmp_path, name="qq").files
    names = sorted(fragments(re.sub("(?i)qq_", "", code_of(files))))
    assert len(names) > 100
    for index, name in enumerate(names):
        (folder := tmp_path / str(index)).mkdir()
        for path in files:
            text = path.read_text().replace("QQ", name.upper()).replace("qq", name)
            switch = f"#define {name.upper()}_SELF_TEST\n" * (path.suffix == ".c")
            (folder / path.name.replace("qq", name)).write_text(switch + text)
    run(tmp_path, compiler, "-std=c99", *STRICT, "-fsyntax-only", *tmp_path.glob("*/*.c"))


@pytest.mark.parametrize(("module", "kind"), KINDS)
def test_no_name_can_make_another_identifier_of_the_code(module, kind, tmp_path, compiler):
    """That covers macros and what the system's headers declare, in C and in C++."""
    files = module.exported(kind, tmp_path, name="qq").files
    suffixes = set(re.findall(r"\b(?:qq|QQ)(_\w+)", code_of(files)))
    assert {"_output", "_SIZE", "_state"} < suffixes
    code = code_of(files)
    for language in ("c", "c++")[: 1 + bool(shutil.which("c++"))]:
        options = "-x", language, "-E", "-P", "-dD", "-DQQ_SELF_TEST"
        code += run(tmp_path, compiler, *options, "qq.c", "qq_test.c")
    others = set(re.findall(r"\b(?!qq_|QQ_)[A-Za-z]\w*", code))
    assert not {each for each in others if each.endswith(tuple(suffixes))}


@pytest.mark.parametrize("name", ["controller", "channel"])
def test_a_matrix_controller_may_have_the_name_of_one_of_its_parts(name, tmp_path, compiler):
    designs.exported("matrix", tmp_path, name=name)
    run(tmp_path, compiler, f"-D{name.upper()}_SELF_TEST", *STRICT, *tmp_path.glob("*.c"))
    assert "0 failures" in run(tmp_path, "./a.out")


@pytest.mark.parametrize("length", [23, 24, 26, 28])
@pytest.mark.parametrize(("module", "kind"), ONE_OF_EACH)
def test_a_long_name_keeps_its_functions_apart_in_31_characters(
    module, kind, length, tmp_path, compiler
):
    name = "a" * length
    module.exported(kind, tmp_path, name=name)
    main = f'#include "{name}.h"\nint main(void) {{ return {name}_self_test(); }}\n'
    (tmp_path / "main.c").write_text(main)
    switches = (f"-D{name.upper()}_{switch}" for switch in ("SELF_TEST", "OWN_MAIN"))
    run(tmp_path, compiler, *switches, *STRICT, *tmp_path.glob("*.c"))
    assert "0 failures" in run(tmp_path, "./a.out")
    linked = re.findall(rf" T ({name}\w+)", run(tmp_path, "nm", "a.out"))
    assert {f"{name}_step", f"{name}_set_bounds"} < set(linked)
    assert (f"{name}_self_test" in linked) == (length < 28)
    assert len({each[:31] for each in linked}) == len(linked)


@pytest.mark.parametrize("name", ["Float", "threads", "stdatomic"])
def test_the_name_of_a_standard_header_is_refused_in_any_case(name):
    with pytest.raises(ValueError, match="standard header"):
        checked_name(name)
