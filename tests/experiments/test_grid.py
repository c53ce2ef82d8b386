import pytest

from testbed.batch.trials import Method
from testbed.errors import InputError
from testbed.experiments.grid import describe_axis, parse_axes
from testbed.experiments.sweep import sweep


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("30pps, 60 pps", ["30pps", "60 pps"]),
        ("[],[{at: 1 s, link: [a, b]}]", ["[]", "[{at: 1 s, link: [a, b]}]"]),
        ("'a,b.mp4',\"c,[d\"", ["'a,b.mp4'", '"c,[d"']),
        ("Ann's.mp4,Bob's.mp4", ["Ann's.mp4", "Bob's.mp4"]),
    ],
)
def test_values_are_split_at_commas_outside_brackets_and_quotes(text, values):
    assert parse_axes([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("values", "numbers", "unit"),
    [
        (["500kbps", "1.2 Mbit/s"], [500, 1200], "kbps"),
        (["800 ms", "1.5s"], [0.8, 1.5], "s"),
        (["0", "5%", "0.25"], [0, 5, 25], "%"),
        (["8", "16"], [8, 16], ""),
        (["30pps", "500kbps"], None, ""),
        (["inter", "intra"], None, ""),
    ],
)
def test_an_axis_has_numbers_only_in_one_unit(values, numbers, unit):
    axis = describe_axis("key", values)
    assert (axis["numbers"], axis["unit"]) == (numbers, unit)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        (["last=50pps,60,x"], {}, r"(?s)--vary last=60: .*no unit.*--vary last=x"),
        (["lats=50pps"], {}, "Did you mean 'last'"),
        (["last"], {}, "write it like"),
        (["last=50pps,"], {}, "a value is empty"),
        (["last=50pps", "last=60pps"], {}, "given twice"),
        (["last=1Mbps,1000kbps"], {}, "give the same scenario"),
        (["last=50pps,60pps", "links.a.b.rate=70pps,80pps"], {}, "--vary last"),
        (["last=50pps"], {"overrides": ["last=60pps"]}, "both --set and --vary"),
        (["seed=1,2"], {}, "use --repeats"),
        (["scheme=inter,adaptive"], {"method": Method(centralized=True)}, "scheme=adaptive"),
        (["last=50pps"], {"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "the workers decide"),
        (["last=50pps"], {"repeats": 10**20}, "a sweep has from 1 to"),
        ([f"{key}={','.join(map(str, range(101)))}" for key in "ab"], {}, "the limit is"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_starts(small, ran, vary, options, message):
    with pytest.raises(InputError, match=message):
        sweep(small, parse_axes(vary), small.parent / "out", **options)
    assert not ran
    assert not (small.parent / "out").exists()
