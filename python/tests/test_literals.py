"""What a source is said to start with is what running it gives."""

from hypothesis import given, settings, strategies

from paceline._modules import literals, scan

FORMS = [
    "{a} = 1",
    "{a} = []",
    "{a}: dict = dict()",
    "{a} = [len('x')]",
    "{a}, other = 2, 3",
    "for {a} in [4]: pass",
    "if True:\n    {a} = 5",
    "import os as {a}",
    "try:\n    {a}.append(6)\nexcept Exception: pass",
    "try:\n    {a}[7] = 7\nexcept Exception: pass",
    "try:\n    list.append({a}, 8)\nexcept Exception: pass",
    "def set_{a}():\n    global {a}\n    {a} = 9",
    "def call_{a}():\n    set_{a}()",
    "try:\n    call_{a}()\nexcept NameError: pass",
]
STATEMENTS = strategies.builds(
    lambda form, name: form.format(a=name), strategies.sampled_from(FORMS), strategies.sampled_from("xy")
)


@settings(derandomize=True, max_examples=500, deadline=None, database=None)
@given(strategies.lists(STATEMENTS, max_size=7))
def test_an_untouched_global_has_its_first_value_after_the_import(statements):
    source = "\n".join(statements)
    tree = scan.parse(source.encode())
    imported = {}
    exec(source, imported)
    first_values = literals.first_values(tree)
    for name in first_values.keys() - literals.touched_on_import(tree):
        assert imported[name] == first_values[name]


def test_only_public_literals_are_first_values():
    tree = scan.parse(b"A = 1\n_b = 2\nC = f()\nD = {}\ndef f():\n    D.clear()\nE = 1\nE = 2")
    assert literals.first_values(tree) == {"A": 1, "D": {}}
    assert "D" in literals.touched_on_import(tree)


def test_a_script_assigns_through_names_and_subscripts():
    tree = scan.parse(b"a.b = 1\nc.d.e[0][1] += 2\nf[0] = 3\ng().h = 4\nprint(i.j)")
    assert literals.assigned_attributes(tree) == {("a", "b"), ("c", "d", "e")}
