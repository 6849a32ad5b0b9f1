"""What the command does before it needs Firedrake: help, check, the field example, and refusing bad input."""

from pathlib import Path

import pytest

NO_FIREDRAKE = "sys.modules.update(dict.fromkeys(['firedrake', 'pyadjoint', 'petsc4py', 'mpi4py']))"


def change(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new), encoding="utf-8")


def assert_one_line(done, status, words):
    assert (done.returncode, done.stdout) == (status, "")
    assert done.stderr.startswith("firedrake-leak: error: ") and done.stderr.count("\n") == 1
    assert words in done.stderr


def test_help_imports_nothing_slow(process):
    done = process("--help", first=f"{NO_FIREDRAKE}; sys.modules['numpy'] = None")
    assert done.returncode == 0, done.stderr
    assert all(name in done.stdout for name in ("locate", "check", "coverage", "example"))


def test_check_needs_neither_firedrake_nor_plots_nor_a_terminal_that_has_every_letter(process):
    change("field/survey.toml", "Small", "北")
    change("field/readings.csv", "2.01", "NA")
    change("field/wind.csv", "3.0,0.0", "65.5,-65.5")
    first = f"{NO_FIREDRAKE}; sys.modules.update(matplotlib=None, scipy=None)"
    done = process("check field", first=first, PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stderr) == (0, "")
    for words in ("? yard", "7, every 10 s", "5 records", "missing readings: 1", "impossible wind records: 1"):
        assert words in done.stdout


def test_locate_says_how_to_get_firedrake(process):
    done = process("locate box --out result", first=NO_FIREDRAKE)
    assert done.returncode == 1 and "this needs Firedrake" in done.stderr.splitlines()[-1]
    assert not Path("result").exists()


def test_check_describes_a_box(command):
    assert "5 at 3 times, 0.1 to 0.3" in command("check box/survey.toml").stdout


@pytest.mark.parametrize(
    ("columns", "records", "bearing"),
    [
        ("speed_m_s,from_deg", ["2,359", "2,1"], 0),
        ("speed_m_s,toward_deg", ["2,90", "2,90"], 270),
        ("east_m_s,north_m_s", ["-2,0", "-3,0"], 90),
        ("east_m_s,north_m_s", ["0,2", "0,3"], 180),
    ],
)
def test_check_says_where_the_wind_comes_from(command, columns, records, bearing):
    rows = (f"2024-05-06T10:00:{second}0,{record}" for second, record in enumerate(records))
    Path("field/wind.csv").write_text("\n".join([f"time,{columns}", *rows]))
    assert f"from {bearing} degrees" in command("check field").stdout


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("field/survey.toml", '"wind.csv"', '"lost.csv"', "field/lost.csv: no such file"),
        ("field/readings.csv", "ppm", "signal", "readings.csv, line 1: no column 'ppm'"),
        ("field/beams.csv", "30.0", "NaN", "beams.csv, line 2: x1_m"),
        ("field/survey.toml", "0.5", "nan", "search.height"),
        ("field/survey.toml", 'readings = "readings.csv"', "", "only `coverage`"),
        ("box/beams.csv", "2.0", "2.5", "outside the mesh"),
        ("box/survey.toml", "value = 0.02", "value = -0.02", "diffusivity.value must be positive"),
    ],
)
def test_a_faulty_survey_gets_one_line_and_no_output(command, file, old, new, words):
    change(file, old, new)
    assert_one_line(command(f"locate {Path(file).parent} --out result"), 1, words)
    assert not Path("result").exists()


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("check nowhere.toml", 1, "nowhere.toml: no such file"),
        ("check field/wind.csv", 1, "give the survey.toml"),
        ("locate box --out box/beams.csv", 1, "this is a file"),
        ("coverage field --out box/beams.csv/deeper", 1, "this is a file"),
        ("example box field", 1, "never overwritten"),
        ("monitor box --out result", 1, "only field surveys"),
        ("monitor field --out box/beams.csv", 1, "this is a file"),
        ("monitor field --out result --alert -1", 2, "positive"),
        ("locate box", 2, "--out"),
        ("locate box --out result --max-iterations 0", 2, "from 1 up"),
        ("locate box --out result --method fast", 2, "newton"),
        ("coverage box --out result --noise nan", 2, "positive"),
    ],
)
def test_wrong_arguments_get_one_line_and_change_nothing(command, contents, line, status, words):
    before = contents(".")
    assert_one_line(command(line), status, words)
    assert contents(".") == before


def test_an_input_with_the_name_of_an_output_is_safe(command):
    Path("box/beams.csv").rename("box/leaks.csv")
    change("box/survey.toml", "beams.csv", "leaks.csv")
    assert_one_line(command("locate box --out box"), 1, "would be overwritten")


def test_the_field_example_reads_back_with_nothing_assumed(command):
    made = command("example field yard")
    assert made.returncode == 0 and "firedrake-leak locate yard/survey.toml --out yard/result" in made.stdout
    assert command("check yard").stdout.endswith("Nothing was left out.\n")
