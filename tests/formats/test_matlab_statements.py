"""The MATLAB that case files go on with after their data. The expected values are Octave's."""

import random

import pytest

from radialopt import InputError, load_case
from radialopt.formats.matpower import interpreter
from radialopt.formats.matpower.matrices import is_matpower_case, named_matrices

DATA = """mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 1 .5 0 0 1 1 0 10 1 1.1 0.9; 3 1 2 1 0 0 1 1 0 10 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1 10 1 9 0];
mpc.branch = [1 2 .1 .1 0 0 0 0 0 0 1; 2 3 .1 .1 0 0 0 0 0 0 1];
"""
CASE = "function mpc = three\n" + DATA
NEXT_LINE = CASE.count("\n") + 1
PLOTTING = """figure; hold on, grid on
xy = rand(size(mpc.bus, 1), 2); [~, order] = sort(xy(:, 1));
for k = 1:size(mpc.branch, 1)
    if mpc.branch(k, 11) == 1 && xy(k) > 0.5, continue; end
    ends = mpc.branch(k, 1:2); names{k} = ['line ' num2str(k)];
    h = plot(xy(ends, 1), xy(ends, 2), 'b-', LineWidth=2); h.Color = "red";
end
text(xy(:, 1), xy(:, 2), arrayfun(@(n) sprintf('%d', n), mpc.bus(:, 1), 'UniformOutput', false));
"""


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "three.m").write_text(text)
        return tmp_path / "three.m"

    return file


def loads(case):
    return [bus.p_kw for bus in case.buses]


COMPUTED = [
    ("a = [1 2]; a(end + 1, :) = [3 4]; a(4, 1) = 5", [[1, 2], [3, 4], [0, 0], [5, 0]]),
    ("a = []; a(end + 1, :) = 1:3; a(:, end + 1) = 9", [[1, 2, 3, 9]]),
    ("a = cat(1, [1 2], cat(2, zeros(1, 1, 'double'), 4))", [[1, 2], [0, 4]]),
    ("a(2, :) = [1; 2]", [[0, 0], [1, 2]]),
    ("a = [1; 2]; a(4) = 7", [[1], [2], [0], [7]]),
    ("b = [1 2; 3 4]; a = [b(2) b(end) b(:)' b([1 3])]", [[3, 4, 1, 3, 2, 4, 1, 2]]),
    ("b = [5; 6; 7]; a = b([3 1])", [[7], [5]]),
    ("a = [1 2; 3 4]; a(:) = 5:8; a(a > 6) = 0", [[5, 0], [6, 0]]),
    ("a = [1 2; 3 4; 5 6]; a(a(:, 1) == 3, :) = []; a(:, 1) = []", [[2], [6]]),
    ("a = [zeros(1, 2) ones(1); ones(size([1 2 3])) * 2; repmat(3, 1, 3)]", [[0, 0, 1], [2, 2, 2], [3, 3, 3]]),
    ("[r, c] = size(ones(2, 3)); a = [r c size(ones(4), 2) length(ones(2, 5)) numel(1:0)]", [[2, 3, 4, 5, 0]]),
    (
        "a = [round([-2.5 0.5 1.4]) mod(-1, 3) max([1 NaN 2]) min(5, [4 6]) sum([1 2; 3 4])]",
        [[-3, 1, 1, 2, 2, 4, 5, 4, 6]],
    ),
    ("a = [1 2; 3 4] * [1; 1] + find([0; 1; 1])", [[5], [10]]),
    ("a = 0; for k = [1 2 3 4], if k == 2, continue; elseif k > 3, break; end; a(end + 1) = k; end", [[0, 1, 3]]),
    ("a = 1; while a < 5 && ~isempty(a), a *= 2; endwhile", [[8]]),
    ("u = 'kW'; switch u, case 'MW', a = 1; case 'kW', a = 2; otherwise, a = 3; end", [[2]]),
    ("s = struct('x', 1); t = s; t.x(2) = 5; a = [s.x t.x]", [[1, 1, 5]]),
    ("a = [\n1, -2,\n3 ,4\n].';", [[1, 3], [-2, 4]]),
    ("a = 1; if [1 0], a = 2; end; if [], a = 3; end; if a, return; end; a = 4", [[1]]),
    ("pi = 3; zeros = [4 5]; clear pi; a = [floor(10 * pi) zeros(2)]", [[31, 5]]),
]


@pytest.mark.parametrize(("code", "value"), COMPUTED)
def test_what_is_computed(file, code, value):
    assert named_matrices(file(code), [])["a"].values.tolist() == value


@pytest.mark.parametrize(
    "code",
    [
        PLOTTING,
        "disp(mpc.bus), fprintf('%d; mpc.baseMVA = 1\\n', 3)",
        "mpc",
        "pcolor(mpc.bus); shading interp; caxis([0 1]); names = containers.Map(); total = trapz(mpc.bus(:, 3));",
        "results = runpf(mpc, mpoption('verbose', 0)); loss = sum(real(get_losses(results)));",
        "z = mpc.branch(:, 3) + 1i * mpc.branch(:, 4); pf = 0 / 0;",
        "copy = mpc; copy.bus(:, 3) = rand(3, 1);",
        "load = [1 2]; plot(load); clear load",
        "try, figure; catch problem\n disp(problem.message); end",
        "if nargout == 0, disp('no output'); return; end; plot(1)",
        "return\nmpc.bus(:, 3) = 0; eval('anything')",
        "show(mpc);\nfunction show(mpc)\nmpc.bus(:, 3) = 0; disp(mpc)",
        "while true, n = 1; end",
    ],
    ids=lambda code: code[:25],
)
def test_what_cannot_change_the_case_is_passed_over_with_a_note(file, code, monkeypatch):
    monkeypatch.setattr(interpreter, "MAX_STEPS", 1000)
    clean, case = load_case(file(CASE)), load_case(file(CASE + code))
    assert (case.buses, case.branches) == (clean.buses, clean.branches)
    assert any("passed over" in note for note in case.notes)


@pytest.mark.parametrize(
    "code",
    [
        "eval('mpc.baseMVA = 1');",
        "disp(evalc('mpc.baseMVA = 1'))",
        "load other.mat",
        "load('other.mat')",
        "run('more.m')",
        "more_loads",
        "x = helper(1);",
        "assignin('caller', 'mpc', 1)",
        "f = @eval; f('mpc = 1')",
        "f = @(code) evalin('caller', code);",
        "cellfun('eval', {'mpc = 1'})",
        "x = input('factor');",
        "figure('CreateFcn', 'mpc.baseMVA = 1')",
        "if rand > 2, eval = 1; end, eval('mpc = 1')",
        "if rand > 0.5, mpc.bus(2, 3) = 0; end",
        "if rand > 0.5, return; end, mpc.bus(2, 3) = 0;",
        "for k = 1:3, if rand > 0.5, break; end, mpc.bus(k, 3) = 0; end",
        "k = 1; for n = randperm(3), k = 2; end, mpc.baseMVA = k;",
        "k = 1; while true, k = k + 1; end, mpc.baseMVA = k;",
        "k = 2; [~, k] = sort([2 1]); mpc.bus(k, 3) = 0;",
        "try, mpc.bus(2, 3) = 0; end",
        "mpc = runpf(mpc);",
        "mpc.('baseMVA') = 1;",
        "mpc(2).bus = 1;",
        "mpc.dcline = rand(1, 17);",
        "global mpc",
        "mpc.baseMVA 100",
        "clear m*",
        "disp(mpc = 1)",
        "++mpc.baseMVA;",
        'disp("a\\"); mpc.baseMVA = 1; %")',
        "!touch file",
        "error('not ready')",
        "m = true(1, 3); m(2) = 2; mpc.bus(m, 3) = 0;",
        "plot(1); function plot(x), mpc.baseMVA = 1; end, end",
        "plot(1); function plot(x), assignin('caller', 'mpc', 1);",
        "x = zeros(1e5);",
        "x = 1; x(1e5, 1e5) = 1;",
        "x = zeros(0, 1e12);",
        "mpc.baseMVA = 1" + " + 1" * 3000,
    ],
    ids=lambda code: code[:25],
)
def test_what_could_change_the_case_is_an_error(file, code, monkeypatch):
    monkeypatch.setattr(interpreter, "MAX_STEPS", 1000)
    with pytest.raises(InputError) as caught:
        load_case(file(CASE + code))
    assert [fault.row for fault in caught.value.faults] == [NEXT_LINE]


def test_a_block_comment_that_is_itself_commented_out_is_none(file):
    assert loads(load_case(file(CASE + "%%{\nmpc.bus(2, 3) = 5;\n%}"))) == [0, 5000, 2000]


def test_an_unknown_value_is_traced_to_its_line(file):
    with pytest.raises(InputError, match=rf"rand is not computed here \(line {NEXT_LINE}\); mpc.bus depends on it"):
        load_case(file(CASE + "k = rand;\nscale = 2 * k;\nmpc.bus(:, 3) = scale * mpc.bus(:, 3);"))


def test_data_after_a_plot_is_still_read(file):
    case = load_case(file(CASE + PLOTTING + "for k = 1:3\n mpc.bus(k, 3) = 2 * mpc.bus(k, 3); disp(k)\nend"))
    assert loads(case) == [0, 2000, 4000]


def test_an_appended_row_has_its_own_line(file):
    with pytest.raises(InputError, match=f"row {NEXT_LINE}, field tbus"):
        load_case(file(CASE + "mpc.branch(end + 1, :) = [1 9 .1 .1 zeros(1, 7)];"))


def test_only_a_matrix_that_goes_into_the_case_counts_as_read(file):
    path = file(CASE + "wind = [2 1; 3 1]; total = sum(wind(:)); p = [0 3 4]; q = p; mpc.bus(:, 3) = q;")
    with pytest.raises(InputError, match=r"--ignore wind$"):
        load_case(path)
    assert loads(load_case(path, ignore="wind")) == [0, 3000, 4000]


@pytest.mark.parametrize(
    "text",
    [
        "clc; clear all; close all\n" + DATA.replace("mpc.", "feeder."),
        DATA.replace("mpc.", ""),
        ("% a feeder\n" + DATA + "bus = mpc.bus; branch = mpc.branch;").replace("mpc", "s").replace("\n", "\r"),
        "function [baseMVA, bus, gen, branch] = three\n" + DATA.replace("mpc.", ""),
        "function [mpc, n] = three(n)\nif nargin < 1, n = 1; end\n" + DATA + "mpc.bus(2, 3) = n;\nend",
        "function out = three()\n" + DATA + "out = mpc;",
    ],
)
def test_a_case_may_have_any_name_or_none(file, text):
    assert loads(load_case(file(text))) == [0, 1000, 2000]


def test_a_pv_bus_with_no_reactive_range_gives_that_power(file):
    def with_units(*limits):
        rows = "".join(f"mpc.gen(end + 1, :) = [3 .5 .4 {each} 1.05 10 1 .5 .5];" for each in limits)
        return load_case(file(f"{CASE}mpc.bus(3, 2) = 2; {rows}"))

    case = with_units(".1 .1", "-.3 -.3")
    bus = case.buses[2]
    assert (bus.p_kw, bus.q_kvar, bus.generation_kw, bus.generation_kvar) == pytest.approx((2000, 1000, 1000, -200))
    assert "Qmax = Qmin" in case.notes[0]
    for limits in (["0 0", ".1 0"], ["Inf -Inf"], ["Inf Inf"], ["NaN NaN"]):
        with pytest.raises(InputError, match="voltage-controlled"):
            with_units(*limits)


def test_a_file_of_plain_matrices_gives_them_by_name(file):
    notes = []
    path = file("clc\nkv = 11;\nlines = [\n1 2 300\n2 3 400\n];\nlines(:, 3) = lines(:, 3) / 100;")
    matrices = named_matrices(path, notes)
    assert (matrices["lines"].values.tolist(), matrices["lines"].lines) == ([[1, 2, 3], [2, 3, 4]], [4, 5])
    assert (matrices["kv"].values.item(), len(notes), is_matpower_case(path)) == (11, 1, False)
    with pytest.raises(InputError, match="lines depends on it"):
        named_matrices(file("lines = [1 2; 2 3]; lines(:, 2) = rand(2, 1);"), [])


def test_fuzzed_statements_give_values_or_an_input_error(file):
    rng = random.Random(0)
    texts = [PLOTTING, *(code for code, _ in COMPUTED if "while" not in code)]
    pieces = [
        *"[](){};,:'\"=+-*~@&|.\n 0",
        "",
        "end",
        "[]",
        "NaN",
        "1e9",
        "mpc",
        "mpc.bus",
        "true",
        "{}",
        " function f\n",
    ]
    accepted = 0
    for _ in range(800):
        text = rng.choice(texts)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 1, 4]) :]
        try:
            accepted += bool(named_matrices(file(DATA + text), []))
        except InputError:
            continue
    assert 50 < accepted < 500
