"""The stored reference values are those that the plain definitions give."""

import make_reference
import numpy as np
import pytest
from specs import REFERENCE


@pytest.mark.slow
def test_the_record_is_what_its_generator_writes():
    again = make_reference.computed(REFERENCE)
    stored, new = ([*one["cases"].values(), *one["posteriors"]] for one in (REFERENCE, again))
    for old, fresh in zip(stored, new, strict=True):
        for name in old.keys() - {"coef"}:
            np.testing.assert_allclose(fresh[name], old[name], rtol=0, atol=1e-5, err_msg=name)
