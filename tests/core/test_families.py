import pytest

from afpo_jax import losses, severity


@pytest.mark.parametrize(
    ("package", "name", "built_in"),
    [(severity, "gamma", severity.Gamma), (losses, "poisson", losses.CompoundPoisson)],
)
def test_a_class_of_the_same_name_does_not_replace_a_built_in(package, name, built_in):
    own = [
        type(built_in.__name__, (parent,), {"_table_name": name, "__module__": "afpo_jax_plugin"})
        for parent in (built_in, built_in.__base__)
    ]
    assert package.families()[name] is built_in
    assert not set(own) & set(package.families().values())
